import { definePlugin, type Signal, signal, type ViewContext } from 'mortise/plugin-sdk'
import * as z from 'zod/mini'
import { PICTURES, type Picture, PictureChosen } from './api.ts'

export class GalleryViewModel {
  readonly picture: Signal<Picture>

  constructor({ params, local, events, remember }: ViewContext<{ picture?: Picture }>) {
    this.picture = signal(params.picture ?? 'mountains')
    local.on(PictureChosen, (picture) => {
      this.picture.value = picture
      remember({ picture })
      events.publish(PictureChosen, picture)
    })
  }
}

export default definePlugin({
  activate({ views, commands }) {
    const params = z.object({ picture: z.optional(z.enum(PICTURES)) })
    views.add({ id: 'pictures', title: 'Gallery', viewModel: GalleryViewModel, params })
    views.addRenderer({ point: 'activity.item', renderer: 'ChosenRenderer' })
    for (const [index, picture] of PICTURES.entries()) {
      commands.add({
        id: picture,
        title: `Show the ${picture}`,
        shortcut: `p ${index + 1}`,
        view: 'pictures',
        run: ({ send }) => send(PictureChosen, picture),
      })
    }
  },
})
