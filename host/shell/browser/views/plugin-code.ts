import type { Assets } from '../../../views/protocol.ts'

export interface PluginCode {
  readonly url: string
  readonly exports: Readonly<Record<string, unknown>>
  readonly sheets: readonly CSSStyleSheet[]
}

export function sheetOf(css: string): CSSStyleSheet {
  const sheet = new CSSStyleSheet()
  sheet.replaceSync(css)
  return sheet
}

/** Loads each build's module and stylesheet once. */
export function createCodeLoader(): (assets: Assets) => Promise<PluginCode> {
  const loaded = new Map<string, Promise<PluginCode>>()
  let failures = 0
  const load = async ({ module: url, stylesheet }: Assets) => {
    // A browser remembers a failed import, so a later try needs another address.
    const importing = import(failures > 0 ? `${url}?try=${failures}` : url)
    const [exports, css] = await Promise.all([
      importing,
      stylesheet && fetch(stylesheet).then((response) => response.text()),
    ])
    return { url, exports, sheets: stylesheet && css ? [sheetOf(withAbsoluteUrls(css, stylesheet))] : [] }
  }
  return (assets) => {
    const code = loaded.get(assets.module) ?? load(assets)
    loaded.set(assets.module, code)
    code.catch(() => loaded.delete(assets.module) && failures++)
    return code
  }
}

/** A constructed sheet resolves addresses against the page, not against its file. */
function withAbsoluteUrls(css: string, file: string): string {
  const folder = file.slice(0, file.lastIndexOf('/') + 1)
  return css.replace(/url\(\s*(['"]?)(?![a-z]+:|[/#%'"\s])/gi, (_match, quote) => `url(${quote}${folder}`)
}
