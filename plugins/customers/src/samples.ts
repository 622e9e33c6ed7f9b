import type { NewCustomer } from './api.ts'

const TREES = 'Alder Aspen Beech Birch Cedar Elm Hazel Holly Larch Maple Oak Rowan Willow Yew'.split(' ')
const TRADES = 'Bakery Books Brewery Cycles Dairy Foundry Joinery Mills Pottery Press Textiles'.split(' ')
const CITIES = 'Bergen Cork Ghent Graz Kraków Leeds Lyon Porto Tartu Turin York'.split(' ')

const any = (words: readonly string[]) => words[Math.floor(Math.random() * words.length)]

export function samples(count: number): NewCustomer[] {
  return Array.from({ length: count }, () => ({ name: `${any(TREES)} ${any(TRADES)}`, city: any(CITIES) }))
}
