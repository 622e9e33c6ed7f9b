import {
  AddWidget,
  type Command,
  command,
  computed,
  definePlugin,
  defineService,
  defineSettings,
  type ReadonlySignal,
  type Signal,
  signal,
  type ViewContext,
} from 'mortise/plugin-sdk'
import * as z from 'zod/mini'
import { createSampler, METRICS, type Metric, type Sample } from './sampler.ts'

const KEPT = 60
const NAMES = Object.keys(METRICS) as Metric[]
const Samples = defineService<ReadonlySignal<Sample[]>>('metrics.samples')

/** Each widget has its own, and remembers which metric it shows. */
export class ChartViewModel {
  readonly unit: ReadonlySignal<string> = computed(() => METRICS[this.#metric.value][1])
  readonly points: ReadonlySignal<number[]>
  readonly next: Command
  readonly copy: Command
  readonly #metric: Signal<Metric> = signal('memory')

  constructor(view: ViewContext<{ metric?: Metric }>) {
    const samples = view.services.get(Samples)
    const following = () => NAMES[(NAMES.indexOf(this.#metric.value) + 1) % NAMES.length] as Metric
    const show = (metric: Metric) => {
      this.#metric.value = metric
      view.setTitle(METRICS[metric][0])
      view.remember({ metric })
    }
    show(view.params.metric ?? 'memory')
    this.points = computed(() => samples.value.map((sample) => sample[this.#metric.value]))
    this.next = command({ title: 'Next', run: () => show(following()) })
    this.copy = command({
      title: 'Split',
      run: () => view.broadcast(AddWidget, { view: 'metrics.chart', params: { metric: following() } }),
    })
  }
}

export default definePlugin({
  settings: defineSettings({
    period: {
      type: 'integer',
      minimum: 10,
      default: 1000,
      title: 'Period',
      description: 'Milliseconds between samples.',
    },
  }),
  activate(ctx) {
    // Made on first use, so nothing is measured until someone looks. The timer ends with the plugin.
    ctx.services.provide(Samples, () => {
      const samples = signal<Sample[]>([])
      const sample = createSampler()
      const tick = () => {
        samples.value = [...samples.value, sample()].slice(-KEPT)
        setTimeout(tick, ctx.settings.get().period)
      }
      setTimeout(tick, 100)
      return samples
    })
    const params = z.object({ metric: z.optional(z.enum(NAMES)) })
    ctx.views.add({
      id: 'chart',
      title: 'Live chart',
      viewModel: ChartViewModel,
      params,
      tab: false,
      widget: { width: 4, height: 3 },
    })
  },
})
