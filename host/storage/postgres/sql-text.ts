const TOKEN =
  /\s+|--[^\n]*|\/\*.*?\*\/|[eE]'(?:[^'\\]|\\.|'')*'|[xX]?'[^']*(?:''[^']*)*'|"[^"]*(?:""[^"]*)*"|`[^`]*`|(\$\w*\$).*?\1|[\w$\u0080-\uffff]+|./gs

/** Splits SQL without losing a character, so that nothing in a string, name or comment is taken for a keyword. */
export function tokensOf(sql: string): string[] {
  return sql.match(TOKEN) ?? []
}

export function isBlank(token: string): boolean {
  return /^(\s|--|\/\*)/.test(token)
}

/** The words, names and literals of some SQL, with all that is between two brackets as one. */
export function termsOf(sql: string): string[] {
  const terms: string[] = []
  let depth = 0
  let joined = false
  for (const token of tokensOf(sql)) {
    if (depth > 0) terms.push(terms.pop() + (isBlank(token) ? ' ' : token))
    else if (!isBlank(token)) {
      // Signs, decimal points and operators stay with what they touch.
      const separate = !joined || /^[(,;]$/.test(token) || /[),]$/.test(terms.at(-1) ?? '')
      terms.push(separate ? token : terms.pop() + token)
    }
    joined = !isBlank(token)
    if (token === '(') depth++
    if (token === ')') depth--
  }
  return terms.at(-1) === ';' ? terms.slice(0, -1) : terms
}

export function splitAtCommas(terms: readonly string[]): string[][] {
  const parts: string[][] = [[]]
  for (const term of terms) {
    if (term === ',') parts.push([])
    else parts.at(-1)?.push(term)
  }
  return parts
}

/** The comma-separated parts of a term in brackets. */
export function partsOf(bracketed: string): string[][] {
  return splitAtCommas(termsOf(bracketed.slice(1, -1)))
}

export function quoteName(name: string): string {
  return `"${name.replaceAll('"', '""')}"`
}

export function quoteText(text: string): string {
  return `E'${text.replace(/['\\]/g, '$&$&')}'`
}
