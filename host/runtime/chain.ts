export interface Link<T> {
  readonly value: T
  chain: Chain<T> | undefined
  previous: Link<T> | undefined
  next: Link<T> | undefined
}

/** A linked list, for what comes and goes on a hot path. A `Set` there spends most of its time hashing and rehashing. */
export class Chain<T> {
  #last: Link<T> | undefined

  get empty(): boolean {
    return this.#last === undefined
  }

  add(value: T): Link<T> {
    const link: Link<T> = { value, chain: this, previous: this.#last, next: undefined }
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
