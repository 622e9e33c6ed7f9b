import { performance } from 'node:perf_hooks'

export const METRICS = { memory: ['Memory', 'MB'], cpu: ['Processor', '%'], load: ['Event loop', '% busy'] } as const

export type Metric = keyof typeof METRICS
export type Sample = Record<Metric | 'at', number>

/** Each call measures the time since the one before. */
export function createSampler(): () => Sample {
  let last = { at: performance.now(), cpu: process.cpuUsage(), loop: performance.eventLoopUtilization() }
  return () => {
    const { user, system } = process.cpuUsage(last.cpu)
    const sample = {
      at: Date.now(),
      memory: Math.round(process.memoryUsage.rss() / 2 ** 20),
      cpu: Math.round((user + system) / 10 / (performance.now() - last.at)),
      load: Math.round(performance.eventLoopUtilization(last.loop).utilization * 100),
    }
    last = { at: performance.now(), cpu: process.cpuUsage(), loop: performance.eventLoopUtilization() }
    return sample
  }
}
