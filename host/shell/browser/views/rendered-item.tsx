import type { JSX } from 'preact'
import { useEffect, useState } from 'preact/hooks'
import type { Renderer } from '../../../../plugin-sdk/ui/index.ts'
import type { RenderProps, Slots } from '../../../../plugin-sdk/ui/slots.tsx'
import type { App } from '../app.ts'
import { Enclosure } from './enclosure.tsx'
import type { PluginCode } from './plugin-code.ts'

interface Loaded {
  readonly code: PluginCode
  readonly renderer: Renderer | undefined
}

/** Asks the point's renderers in order of priority. One that cannot load, or throws when asked, is passed over. */
export function RenderedItem({
  app,
  slots,
  point,
  item,
  children,
}: RenderProps & { app: App; slots: Slots }): JSX.Element | null {
  const offers = app.plugins
    .flatMap(({ assets, renderers }) =>
      renderers.filter((each) => each.point === point).map((each) => ({ ...each, assets })),
    )
    .sort((a, b) => b.priority - a.priority)
  const [loaded, setLoaded] = useState<readonly Loaded[]>()
  useEffect(() => {
    let wanted = true
    const loading = offers.map(async ({ assets, renderer }) => {
      const code = await app.loadCode(assets)
      return { code, renderer: code.exports[renderer] as Renderer | undefined }
    })
    void Promise.allSettled(loading).then(
      (results) =>
        wanted && setLoaded(results.flatMap((result) => (result.status === 'fulfilled' ? result.value : []))),
    )
    return () => {
      wanted = false
    }
  }, [offers.map(({ assets, renderer }) => assets.module + renderer).join()])

  if (!loaded && offers.length > 0) return null
  const chosen = loaded?.find(({ renderer }) => {
    try {
      return renderer?.accepts(item)
    } catch {
      return false
    }
  })
  if (!chosen?.renderer) return <>{children}</>
  return (
    <Enclosure code={chosen.code} slots={slots}>
      <chosen.renderer.draw item={item} />
    </Enclosure>
  )
}
