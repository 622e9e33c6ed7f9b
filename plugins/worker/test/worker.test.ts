import { withTestHost } from 'mortise/testing'
import { expect, it } from 'vitest'
import { Factorize } from '../src/api.ts'

it('answers requests, also by its route, and refuses what is no whole number', () =>
  withTestHost({ plugins: [new URL('..', import.meta.url)] }, async (host) => {
    expect(await host.events.request(Factorize, 360)).toEqual([2, 2, 2, 3, 3, 5])
    expect((await (await host.as()).inject('/plugins/worker/600851475143')).json()).toEqual([71, 839, 1471, 6857])
    await expect(host.events.request(Factorize, 1.5)).rejects.toThrow('does not fit')
    await expect(host.events.request(Factorize, 9007199254740881, { timeout: 5 })).rejects.toThrow('did not answer')
  }))
