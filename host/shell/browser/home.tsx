import type { JSX } from 'preact'
import type { PluginEntry, PluginList } from '../../operations/plugin-list.ts'
import { formatLocation, type Problem } from '../../problems/problem.ts'

export function Home({ list }: { list: PluginList | undefined }): JSX.Element {
  if (!list) return <p class="quiet">Choose a view from the tabs above.</p>
  return (
    <>
      <h1>Plugins</h1>
      {list.problems.map((problem) => (
        <ProblemNote key={problem.message} problem={problem} />
      ))}
      {list.plugins.length === 0 && (
        <p class="quiet">None yet. Copy a built plugin into the plugins folder, and it appears here.</p>
      )}
      <ul class="plugins">
        {list.plugins.map((plugin) => (
          <PluginRow key={plugin.id ?? `/${plugin.folder}`} plugin={plugin} />
        ))}
      </ul>
    </>
  )
}

function PluginRow({ plugin }: { plugin: PluginEntry }) {
  return (
    <li>
      <div class="row">
        <h2>{plugin.name ?? plugin.id ?? plugin.folder}</h2>
        <span class="quiet">
          {plugin.id} {plugin.version}
        </span>
        <span class={`state ${plugin.state}`}>{plugin.state}</span>
      </div>
      {plugin.description && <p class="quiet">{plugin.description}</p>}
      {plugin.problems.map((problem) => (
        <ProblemNote key={formatLocation(problem) + problem.message} problem={problem} />
      ))}
    </li>
  )
}

function ProblemNote({ problem }: { problem: Problem }) {
  return (
    <div class={`problem ${problem.severity}`}>
      <p>{problem.message}</p>
      <p class="quiet">{problem.hint}</p>
      <code class="quiet">
        {problem.code} {formatLocation(problem)}
      </code>
    </div>
  )
}
