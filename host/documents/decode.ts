export interface DecodedText {
  readonly text: string
  /** The bytes were not Unicode, and were read as Windows-1252. */
  readonly guessed: boolean
}

// Some Node releases decode windows-1252 as Latin-1, which differs in just these 32 places.
const WINDOWS_1252_HIGH = '€\u0081‚ƒ„…†‡ˆ‰Š‹Œ\u008dŽ\u008f\u0090‘’“”•–—˜™š›œ\u009džŸ'

/** Decodes a JSON file as editors save it. Its first character is ASCII, so zero bytes give UTF-16 away. */
export function decodeText(bytes: Uint8Array): DecodedText {
  const [first, second] = bytes
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return unicode(bytes, 'utf-16le')
  if ((first === 0xfe && second === 0xff) || (first === 0 && second)) return unicode(bytes, 'utf-16be')
  try {
    return unicode(bytes, 'utf-8')
  } catch {
    const text = Buffer.from(bytes)
      .toString('latin1')
      .replace(/^\xef\xbb\xbf/, '')
      .replace(/[\x80-\x9f]/g, (character) => WINDOWS_1252_HIGH.charAt(character.charCodeAt(0) - 0x80))
    return { text, guessed: true }
  }
}

function unicode(bytes: Uint8Array, encoding: string): DecodedText {
  const text = new TextDecoder(encoding, { fatal: encoding === 'utf-8' }).decode(bytes)
  // Tools that add a mark do not always look for one first, and DOS tools end a file with Ctrl-Z.
  const end = text.endsWith('\x1a') ? -1 : undefined
  return { text: text.slice(0, end).replace(/^\ufeff+/, ''), guessed: false }
}
