import { scaffold } from '../authoring/scaffold.ts'
import { printable } from './report.ts'

export async function create(dir: string): Promise<number> {
  const id = await scaffold(dir)
  const quoted = /^[\w./-]+$/.test(dir) ? dir : `'${dir.replaceAll("'", `'\\''`)}'`
  console.log(`Wrote the plugin ${id}. Next:\n\n  cd ${printable(quoted)}\n  npm install\n  npm test\n  npm run dev`)
  return 0
}
