import type { FastifyInstance } from 'fastify'
import { HOST_ID } from '../manifest/names.ts'
import type { PluginState } from '../operations/plugin-list.ts'
import type { Supervisor } from '../operations/supervisor.ts'
import type { Tallies, Tally } from '../runtime/tallies.ts'
import { FOR_ADMINISTRATORS } from './host-app.ts'

const COUNTERS: Record<keyof Tally, readonly [name: string, help: string]> = {
  requests: ['mortise_requests_total', "Requests to the plugin's routes."],
  failedRequests: ['mortise_request_failures_total', 'Those answered with a status of 500 or more.'],
  events: ['mortise_events_total', 'Events that the plugin published.'],
  failures: ['mortise_failures_total', 'Failed handlers, uncaught errors and other problems.'],
}

const STATES: readonly PluginState[] = ['active', 'idle', 'blocked', 'failed', 'disabled']

/** Prometheus metrics. They are counted in plain numbers, and put into its form only when asked for. */
export function addMetricsApi(app: FastifyInstance, supervisor: Supervisor, tallies: Tallies): void {
  app.get('/metrics', FOR_ADMINISTRATORS, async (_request, reply) => {
    const { Counter, Gauge, Registry } = await import('prom-client')
    const registry = new Registry()
    const registers = [registry]
    const plugins = supervisor.list().plugins.flatMap(({ id, ...entry }) => (id === null ? [] : { id, ...entry }))
    for (const [key, [name, help]] of Object.entries(COUNTERS)) {
      const counter = new Counter({ name, help, labelNames: ['plugin'], registers })
      for (const { id } of [{ id: HOST_ID }, ...plugins])
        counter.inc({ plugin: id }, tallies.peek(id)?.[key as keyof Tally] ?? 0)
    }
    const help = '1 for the state that the plugin is in.'
    const gauge = new Gauge({ name: 'mortise_plugin_state', help, labelNames: ['plugin', 'state'], registers })
    for (const { id, state } of plugins)
      for (const each of STATES) gauge.set({ plugin: id, state: each }, Number(each === state))
    return reply.type(registry.contentType).send(await registry.metrics())
  })
}
