import { isUtf8 } from 'node:buffer'

export interface DecodedText {
  readonly text: string
  /** Where the first character stands that was not Unicode. All such are read as Windows-1252. */
  readonly guessedAt?: number
}

// Some Node releases decode windows-1252 as Latin-1, which differs in just these 32 places.
const WINDOWS_1252_HIGH = '€\u0081‚ƒ„…†‡ˆ‰Š‹Œ\u008dŽ\u008f\u0090‘’“”•–—˜™š›œ\u009džŸ'
/** One character in the shape of UTF-8, or else one byte. A capital or ß before a quote, as in `É”`, is Windows-1252. */
const HIGH_BYTES =
  /(?![\xc9-\xcd\xd3-\xd6\xdc\xdf][\x85\x91-\x97\x99\xa0\xab\xae\xbb])[\xc2-\xdf][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}|[\xf0-\xf4][\x80-\xbf]{3}|[\x80-\xff]/g

/** Decodes a JSON file as editors save it. Its first character is ASCII, so zero bytes give UTF-16 away. */
export function decodeText(bytes: Uint8Array): DecodedText {
  const [first, second] = bytes
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return unicode(bytes, 'utf-16le')
  if ((first === 0xfe && second === 0xff) || (first === 0 && second)) return unicode(bytes, 'utf-16be')
  try {
    return unicode(bytes, 'utf-8')
  } catch {
    return mixed(bytes)
  }
}

/** A file that two editors have saved is UTF-8 in some places, and those must not be garbled for the sake of the rest. */
function mixed(bytes: Uint8Array): DecodedText {
  const latin1 = Buffer.from(bytes)
    .toString('latin1')
    .replace(/^\xef\xbb\xbf/, '')
  let guessedAt: number | undefined
  let shrunk = 0
  const text = latin1.replace(HIGH_BYTES, (run: string, offset: number) => {
    const raw = Buffer.from(run, 'latin1')
    if (!isUtf8(raw)) {
      guessedAt ??= offset - shrunk
      return run.replace(/[\x80-\x9f]/g, (character) => WINDOWS_1252_HIGH.charAt(character.charCodeAt(0) - 0x80))
    }
    shrunk += run.length - raw.toString().length
    return raw.toString()
  })
  return { text, guessedAt }
}

function unicode(bytes: Uint8Array, encoding: string): DecodedText {
  const text = new TextDecoder(encoding, { fatal: encoding === 'utf-8' }).decode(bytes)
  // Tools that add a mark do not always look for one first, and DOS tools end a file with Ctrl-Z.
  const end = text.endsWith('\x1a') ? -1 : undefined
  return { text: text.slice(0, end).replace(/^\ufeff+/, '') }
}
