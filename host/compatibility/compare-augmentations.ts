import ts from 'typescript'
import { sideBySide } from './change.ts'
import type { IsTwoWay } from './compare-contracts.ts'
import { shortened } from './type-facts.ts'
import { reversed, type Site, type TypeWalk } from './type-walk.ts'

/**
 * Compares what the builds add to others' interfaces with `declare module`, as to `KnownEvents`. The compiler
 * merges both builds' additions into one interface, so they are read from where they are written.
 */
export function compareAugmentations(
  walk: TypeWalk,
  old: readonly ts.SourceFile[],
  next: readonly ts.SourceFile[],
  isTwoWay: IsTwoWay,
): void {
  const form = (member: ts.Node | undefined) => member && shortened(member.getText().replace(/;$/, ''))
  for (const [subject, before, after] of sideBySide(additionsIn(old), additionsIn(next))) {
    const site: Site = { subject, flow: 'read', trail: [] }
    if (!before || !after) {
      walk.report(before ? 'major' : 'minor', site, before ? 'was removed' : 'was added', form(before), form(after))
      continue
    }
    const isProperty = ts.isPropertySignature(before) && ts.isPropertySignature(after)
    if (!isProperty || !before.type || !after.type || !before.questionToken !== !after.questionToken) {
      if (form(before) !== form(after)) walk.report('major', site, 'is declared differently', form(before), form(after))
      continue
    }
    const [was, is] = [walk.checker.getTypeFromTypeNode(before.type), walk.checker.getTypeFromTypeNode(after.type)]
    const event = /^KnownEvents\['(.*)'\]$/.exec(subject)?.[1]
    walk.compare(was, is, site)
    if (event === undefined || isTwoWay(event, 'event')) walk.compare(was, is, reversed(site))
  }
}

function additionsIn(files: readonly ts.SourceFile[]): Record<string, ts.TypeElement> {
  const interfaces = files
    .flatMap(({ statements }) => statements.filter(ts.isModuleDeclaration))
    .filter(
      ({ name, flags }) =>
        (ts.isStringLiteral(name) && !name.text.startsWith('.')) || flags & ts.NodeFlags.GlobalAugmentation,
    )
    .flatMap(({ body }) => (body && ts.isModuleBlock(body) ? body.statements.filter(ts.isInterfaceDeclaration) : []))
  return Object.fromEntries(
    interfaces.flatMap(({ name, members }) =>
      members.map((member) => {
        const key =
          member.name && ts.isStringLiteral(member.name) ? member.name.text : (member.name ?? member).getText()
        return [`${name.text}['${key}']`, member]
      }),
    ),
  )
}
