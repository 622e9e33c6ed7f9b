/**
 * A class, not a literal: V8 notes that the links of subscriptions live long, and would then put those of requests in
 * the old generation too, where each would hold its request until a full collection.
 */
export class Link<T> {
  readonly value: T
  chain: Chain<T> | undefined
  previous: Link<T> | undefined
  next: Link<T> | undefined

  constructor(value: T, chain: Chain<T>, previous: Link<T> | undefined) {
    this.value = value
    this.chain = chain
    this.previous = previous
  }
}

/** A linked list, for what comes and goes on a hot path. A `Set` there spends most of its time hashing and rehashing. */
export class Chain<T> {
  #last: Link<T> | undefined

  get empty(): boolean {
    return this.#last === undefined
  }

  add(value: T): Link<T> {
    const link = new Link(value, this, this.#last)
    if (this.#last) this.#last.next = link
    this.#last = link
    return link
  }

  /** Returns whether it was there. */
  remove(link: Link<T> | undefined): boolean {
    if (link?.chain !== this) return false
    const { previous, next } = link
    if (previous) previous.next = next
    if (next) next.previous = previous
    else this.#last = previous
    link.chain = undefined
    link.previous = undefined
    link.next = undefined
    return true
  }

  /** A copy, oldest first. */
  values(): T[] {
    const values: T[] = []
    for (let link = this.#last; link; link = link.previous) values.push(link.value)
    return values.reverse()
  }
}
