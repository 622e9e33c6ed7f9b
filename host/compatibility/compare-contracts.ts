import type ts from 'typescript'
import { formOf, genericOf, typeArgumentsOf } from './type-facts.ts'
import { at, reversed, type Site, type TypeWalk } from './type-walk.ts'

/** Whether others also take the owner's side of this export: publish the event, or answer the request. */
export type IsTwoWay = (name: string, kind: 'event' | 'request') => boolean

interface Argument {
  readonly step: string
  readonly goes: 'out' | 'in'
}

/** Which way the type arguments of the SDK's tokens go, from the owner. Their own members do not say. */
const CONTRACTS: Readonly<Record<string, { arguments: readonly Argument[]; kind?: 'event' | 'request' }>> = {
  ServiceToken: { arguments: [{ step: '', goes: 'out' }] },
  ExtensionPoint: { arguments: [{ step: '', goes: 'in' }] },
  EventDefinition: { arguments: [{ step: '', goes: 'out' }], kind: 'event' },
  EventFamily: { arguments: [{ step: '', goes: 'out' }] },
  RequestDefinition: {
    arguments: [
      { step: ' input', goes: 'in' },
      { step: ' output', goes: 'out' },
    ],
    kind: 'request',
  },
}

/** Compares two of the SDK's tokens or definitions. Gives false for anything else. */
export function compareContracts(walk: TypeWalk, old: ts.Type, next: ts.Type, site: Site, isTwoWay: IsTwoWay): boolean {
  const { checker } = walk
  const [contract, other] = [contractOf(old), contractOf(next)]
  if (!contract || !other) return false
  if (contract !== other) {
    walk.report('major', site, 'is another kind of thing', formOf(checker, old), formOf(checker, next))
    return true
  }
  const [before, after] = [typeArgumentsOf(checker, old), typeArgumentsOf(checker, next)]
  for (const [index, { step, goes }] of contract.arguments.entries()) {
    const [was, is] = [before[index], after[index]]
    if (!was || !is) continue
    const here = at(goes === 'out' ? site : reversed(site), step)
    walk.compare(was, is, here)
    if (contract.kind && isTwoWay(site.subject, contract.kind)) walk.compare(was, is, reversed(here))
  }
  return true
}

function contractOf(type: ts.Type): (typeof CONTRACTS)[string] | undefined {
  const symbol = genericOf(type)?.symbol
  const isSdk = /\/plugin-sdk\/[^/]+$/.test(symbol?.declarations?.[0]?.getSourceFile().fileName ?? '')
  return symbol && isSdk && Object.hasOwn(CONTRACTS, symbol.name) ? CONTRACTS[symbol.name] : undefined
}
