import type { FastifyInstance } from 'fastify'
import { HostApi } from '../../plugin-sdk/index.ts'
import type { Caller } from '../accounts/access.ts'
import { requireFunction } from '../problems/arguments.ts'
import { MortiseError } from '../problems/mortise-error.ts'
import { callListener } from '../runtime/call-listener.ts'
import type { ServicesCapability } from '../services/services.ts'
import type { StandIns } from './stand-ins.ts'

const CHANGE_DELAY_MS = 50

/** The `HostApi` service. It goes through the routes, so that it can do nothing that they would refuse. */
export function provideHostApi(
  services: ServicesCapability,
  hostApp: () => Promise<FastifyInstance>,
  standIns: StandIns,
  watch: (changed: () => void) => () => void,
): void {
  services.addContextual(
    HostApi.id,
    (plugin, { context, cleanup }): HostApi => ({
      async call(method, url, body) {
        const app = await hostApp()
        const response = await standIns.as(context?.user as Caller | undefined, (headers) =>
          app.inject({
            method,
            url,
            headers: { ...headers, 'content-type': 'application/json' },
            payload: JSON.stringify(body),
          }),
        )
        const { statusCode } = response
        const answer = response.json()
        if (statusCode < 400) return answer
        throw new MortiseError(answer.code, answer.message, answer.hint ?? '', {
          statusCode,
          problems: answer.problems,
        })
      },
      onChange(listener) {
        requireFunction(listener, 'onChange')
        let timer: NodeJS.Timeout | undefined
        const tell = () => {
          timer = undefined
          void callListener(plugin, 'its listener for changes', listener)
        }
        const stop = watch(() => {
          timer ??= setTimeout(tell, CHANGE_DELAY_MS)
        })
        return cleanup.addStep(async () => {
          stop()
          clearTimeout(timer)
        })
      },
    }),
  )
}
