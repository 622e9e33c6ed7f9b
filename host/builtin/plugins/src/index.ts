import { definePlugin } from 'mortise/plugin-sdk'
import * as z from 'zod/mini'
import { GraphViewModel, HistoryViewModel, InstalledViewModel, UploadViewModel } from './overview-models.ts'
import { PluginViewModel } from './plugin-model.ts'

const access = 'host.administer'

export default definePlugin({
  activate({ views }) {
    views.add({ id: 'installed', title: 'Installed', viewModel: InstalledViewModel, access })
    views.add({ id: 'graph', title: 'Dependencies', viewModel: GraphViewModel, access })
    views.add({ id: 'history', title: 'History', viewModel: HistoryViewModel, access })
    views.add({ id: 'upload', title: 'Upload', viewModel: UploadViewModel, access })
    // An id such as 2048 comes out of the address as a number.
    views.add({
      id: 'plugin',
      title: 'Plugin',
      viewModel: PluginViewModel,
      access,
      tab: false,
      params: z.object({ id: z.coerce.string() }),
    })
  },
})
