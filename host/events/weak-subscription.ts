import type { EventHandler } from '../../plugin-sdk/index.ts'
import type { Identity, Subscription, SubscriptionTerms } from './subscription.ts'

interface Kept {
  readonly handler: EventHandler<unknown>
  readonly identity: Identity | undefined
}

/** Lets only the owner keep the handler alive, and ends the subscription when the owner is collected. */
export function weaken(subscription: Subscription, terms: SubscriptionTerms, owner: object): void {
  const byOwner = new WeakMap([[owner, { handler: terms.handler, identity: terms.identity }]])
  const reference = new WeakRef(owner)
  Object.assign(terms, through(reference, byOwner))
  endWhenCollected(subscription).register(owner, undefined)
}

function through(reference: WeakRef<object>, byOwner: WeakMap<object, Kept>): Kept {
  const kept = () => byOwner.get(reference.deref() ?? {})
  return {
    handler: (payload, info) => kept()?.handler(payload, info),
    identity: {
      get handler() {
        return kept()?.identity?.handler
      },
      get owner() {
        return reference.deref()
      },
    },
  }
}

function endWhenCollected(subscription: Subscription): FinalizationRegistry<undefined> {
  const registry = new FinalizationRegistry<undefined>(() => subscription.end(false))
  // A registry that nothing refers to is collected before it can call back.
  subscription.onEnd(() => void registry)
  return registry
}
