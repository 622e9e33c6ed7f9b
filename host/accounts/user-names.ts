import { MortiseError } from '../problems/mortise-error.ts'

/** What two spellings of one name have in common. Going through upper case folds ß and ς as well. */
export function nameKey(name: string): string {
  const visible = name.replace(/\p{Default_Ignorable_Code_Point}/gu, '')
  return visible
    .normalize('NFKC')
    .toLowerCase()
    .toUpperCase()
    .toLowerCase()
    .normalize('NFKC')
    .trim()
    .replace(/\s+/g, ' ')
}

export function checkedName(name: string): string {
  const trimmed = name.normalize('NFC').trim()
  // Parentheses mark the audit log's actors that are not users.
  if (/^\P{C}{1,64}$/u.test(trimmed) && /[\p{L}\p{N}]/u.test(nameKey(trimmed)) && !nameKey(trimmed).startsWith('('))
    return trimmed
  const message = 'a user name must have 1 to 64 visible characters, with a letter or digit, and not begin with "("'
  throw new MortiseError('NAME_INVALID', message, 'For example: ada', { statusCode: 400 })
}
