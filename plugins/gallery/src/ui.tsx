import { defineRenderer, type Renderer, type ViewProps } from 'mortise/plugin-sdk/ui'
import type { JSX } from 'preact'
import type { Picture } from './api.ts'
import type { GalleryViewModel } from './index.ts'
import desert from './pictures/desert.svg'
import mountains from './pictures/mountains.svg'
import sea from './pictures/sea.svg'
import './ui.css'

const ADDRESSES: Record<Picture, string> = { mountains, sea, desert }

export function GalleryView({ model }: ViewProps<GalleryViewModel>): JSX.Element {
  return (
    <figure class="stack">
      <img src={ADDRESSES[model.picture.value]} alt={`The ${model.picture.value}`} />
      <figcaption class="quiet">Choose another from the Gallery menu.</figcaption>
    </figure>
  )
}

export const ChosenRenderer: Renderer<{ type: string; payload: Picture }> = defineRenderer({
  accepts: ({ type }) => type === 'gallery.chosen',
  draw: ({ item }) => (
    <span class="row">
      <img class="small" src={ADDRESSES[item.payload]} alt="" /> Someone looked at the {item.payload}.
    </span>
  ),
})
