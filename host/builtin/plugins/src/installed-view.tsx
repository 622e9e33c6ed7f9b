import { Empty, Field, Grid, type ViewProps } from 'mortise/plugin-sdk/ui'
import type { JSX } from 'preact'
import type { HistoryViewModel, InstalledViewModel } from './overview-models.ts'
import { addressOf, Badge, Changes, Problems } from './parts.tsx'
import type { HostReport } from './records.ts'

const MOST_SHOWN = 200

export function InstalledView({ model }: ViewProps<InstalledViewModel>): JSX.Element {
  const { plugins, problems } = model.list.value
  const search = model.search.value.toLowerCase()
  const found = plugins
    .filter(({ id, name, folder, state }) => `${id} ${name} ${folder} ${state}`.toLowerCase().includes(search))
    .sort((a, b) => Number(b.problems.length > 0) - Number(a.problems.length > 0))
  return (
    <div class="stack">
      <Problems problems={problems} />
      {model.hosts.value.length > 0 && <Hosts hosts={model.hosts.value} />}
      {plugins.length > 8 && (
        <div class="narrow">
          <Field input={model.search} type="search" label="Search by name or state" />
        </div>
      )}
      {plugins.length === 0 && (
        <Empty title="No plugins yet">Copy a built plugin into the plugins folder, and it appears here.</Empty>
      )}
      {found.slice(0, MOST_SHOWN).map(({ id, name, folder, version, state, description, problems }) => (
        <div key={id ?? `/${folder}`} class="card plugin">
          <div class="row apart">
            <div class="row">
              <h2>{id === null ? folder : <a href={addressOf(id)}>{name ?? id}</a>}</h2>
              <code class="quiet">
                {id} {version}
              </code>
            </div>
            <Badge state={state} />
          </div>
          {description && <p class="quiet">{description}</p>}
          <Problems problems={problems} />
        </div>
      ))}
      {found.length > MOST_SHOWN && <p class="quiet">And {found.length - MOST_SHOWN} more. Search to find them.</p>}
    </div>
  )
}

/** Each host's builds, side by side. */
function Hosts({ hosts }: { hosts: readonly HostReport[] }) {
  const ids = [...new Set(hosts.flatMap(({ plugins }) => plugins.map(({ id }) => id)))].sort()
  const rows = [
    { id: 'Mortise', cells: hosts.map(({ mortise }) => mortise) },
    ...ids.map((id) => ({
      id,
      cells: hosts.map(({ plugins }) => {
        const plugin = plugins.find((other) => other.id === id)
        const state = plugin?.state === 'active' || plugin?.state === 'idle' ? '' : plugin?.state
        return plugin ? `${plugin.version} (${plugin.hash?.slice(0, 6)}) ${state}` : 'absent'
      }),
    })),
  ].map((row) => ({ ...row, differs: new Set(row.cells).size > 1 }))
  return (
    <>
      <h2>{hosts.length} hosts</h2>
      <Grid
        label="Versions on each host"
        rows={rows.sort((a, b) => Number(b.differs) - Number(a.differs))}
        keyOf={({ id }) => id}
        columns={[
          {
            title: 'Plugin',
            width: 220,
            value: ({ id }) => id,
            cell: ({ id, differs }) => (
              <>
                {id} {differs && <span class="badge warn">differs</span>}
              </>
            ),
          },
          ...hosts.map(({ name, self }, index) => ({
            title: self ? `${name} (this one)` : name,
            value: ({ cells }: { cells: string[] }) => cells[index] ?? '',
          })),
        ]}
      />
      <h2>On this host</h2>
    </>
  )
}

export function HistoryView({ model }: ViewProps<HistoryViewModel>): JSX.Element {
  return <Changes changes={model.changes.value} />
}
