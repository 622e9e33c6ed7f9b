import { Button, Empty, Field, Form, Nested, type ViewProps } from 'mortise/plugin-sdk/ui'
import type { JSX } from 'preact'
import { Badge, Changes, Problems } from './parts.tsx'
import type { PluginViewModel } from './plugin-model.ts'
import type { SettingsViewModel } from './settings-model.ts'

export function PluginView({ model }: ViewProps<PluginViewModel>): JSX.Element {
  const entry = model.entry.value
  if (!entry) return <Empty title="This plugin is not installed" />
  const running = entry.state === 'active' || entry.state === 'idle'
  return (
    <div class="stack">
      <div class="row apart">
        <div class="row">
          <Badge state={entry.state} />
          <code>
            {entry.id} {entry.version}
          </code>
          <span class="quiet">{entry.description}</span>
        </div>
        <div class="row">
          {model.force.enabled && <Button command={model.force}>Force the upgrade</Button>}
          {model.undoRollback.enabled && <Button command={model.undoRollback}>Undo the rollback</Button>}
          <Button command={model.reload}>Reload</Button>
          <Button command={model.enable.enabled ? model.enable : model.disable}>
            {model.enable.enabled ? 'Enable' : 'Disable'}
          </Button>
          <Button command={model.remove} tone="danger">
            Remove
          </Button>
        </div>
      </div>
      <Problems problems={entry.problems} />
      <div class="columns">
        <div class="card stack">
          <h2>Settings</h2>
          <Nested model={model.settings} />
        </div>
        <div class="card stack">
          <h2>Kept builds</h2>
          {model.builds.value.length === 0 && <p class="quiet">None has run yet.</p>}
          {model.builds.value.map(({ hash, version, at }, index) => (
            <div key={hash} class="row apart">
              <span>
                {version} <code class="quiet">{hash.slice(0, 8)}</code>{' '}
                <span class="quiet">{new Date(at).toLocaleString()}</span>
              </span>
              {index === 0 ? (
                <span class="badge">{running ? 'running' : 'last good'}</span>
              ) : (
                <Button command={model.rollBack} input={hash} label={`Roll back to ${version}`}>
                  Roll back
                </Button>
              )}
            </div>
          ))}
        </div>
      </div>
      <h2>History</h2>
      <Changes changes={model.changes.value} />
    </div>
  )
}

const TYPES = { string: 'text', list: 'textarea', number: 'number', integer: 'number', boolean: 'checkbox' } as const

export function SettingsView({ model }: ViewProps<SettingsViewModel>): JSX.Element {
  if (model.rows.value.length === 0) return <p class="quiet">It has none, or has not been loaded yet.</p>
  return (
    <Form command={model.save} action="Save settings">
      {model.rows.value.map(({ setting: { value: setting }, value }) => {
        const { key, title = key, description, type, source } = setting
        const secret = type === 'string' && setting.secret
        const choices = type === 'string' ? setting.enum : undefined
        const fixed = source === 'config' || source === 'environment'
        const notes = [description, type === 'list' && 'One to a line.', fixed && `It is set in the ${source}.`]
        return (
          <div key={key}>
            <Field
              input={value}
              label={title}
              type={secret ? 'password' : TYPES[type]}
              options={choices && (source === 'unset' ? ['', ...choices] : choices)}
              placeholder={secret && source !== 'unset' ? 'Set. Type to replace it.' : undefined}
              autocomplete={secret ? 'new-password' : undefined}
              disabled={fixed}
              hint={notes.filter(Boolean).join(' ')}
            />
            {source === 'stored' && (
              <div class="reset">
                <Button command={model.unset} input={key} label={`Reset ${title}`}>
                  Reset
                </Button>
              </div>
            )}
          </div>
        )
      })}
    </Form>
  )
}
