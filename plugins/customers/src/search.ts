import type { Customer } from './api.ts'

/** A comma means or, and a space means and: "ada leeds, york" finds the Adas of Leeds, and all in York. */
export function search(customers: readonly Customer[], query: string): readonly Customer[] {
  const choices = query
    .toLowerCase()
    .split(',')
    .map((choice) => choice.split(/\s+/).filter(Boolean))
    .filter((words) => words.length > 0)
  if (choices.length === 0) return customers
  return customers.filter(({ name, city }) => {
    const text = `${name} ${city}`.toLowerCase()
    return choices.some((words) => words.every((word) => text.includes(word)))
  })
}
