import { Empty, type ViewProps } from 'mortise/plugin-sdk/ui'
import type { JSX } from 'preact'
import { useState } from 'preact/hooks'
import type { UploadViewModel } from './overview-models.ts'
import { addressOf, Problems } from './parts.tsx'
import type { Preview, Problem } from './records.ts'

type Step =
  | { is: 'choosing'; problems?: Problem[] }
  | { is: 'sending'; done: number }
  | { is: 'deciding' | 'installing' | 'installed'; preview: Preview; problems: Problem[] }

const refusal = (message: string, hint: string, code = ''): Problem[] => [{ code, message, hint, severity: 'error' }]

/** Rejects with problems. It is XMLHttpRequest because `fetch` tells nothing of an upload's progress. */
function send<T>(method: string, path: string, file?: File, onProgress?: (done: number) => void): Promise<T> {
  return new Promise((resolve, reject) => {
    const request = Object.assign(new XMLHttpRequest(), { responseType: 'json' as const })
    request.upload.onprogress = ({ loaded, total }) => onProgress?.(loaded / total)
    request.onerror = () => reject(refusal('The host cannot be reached.', 'Try again.'))
    request.onload = () => {
      const { message = `The answer was ${request.status}.`, hint = '', code, problems } = request.response ?? {}
      if (request.status < 400) resolve(request.response)
      else reject(problems ?? refusal(message, hint, code))
    }
    request.open(method, path)
    request.send(file)
  })
}

export function UploadView({ model }: ViewProps<UploadViewModel>): JSX.Element {
  const [step, go] = useState<Step>({ is: 'choosing' })
  const { enabled, limitBytes } = model.terms.value
  const limit = `${Math.round(limitBytes / 2 ** 20)} MB`
  if (!enabled) return <Empty title="Uploads are turned off">Copy the plugin into the plugins folder instead.</Empty>

  const choose = ({ currentTarget }: Event) => {
    const file = (currentTarget as HTMLInputElement).files?.[0]
    if (!file) return
    if (file.size > limitBytes)
      return go({
        is: 'choosing',
        problems: refusal(`${file.name} is over the limit of ${limit}.`, 'Copy it into the plugins folder instead.'),
      })
    go({ is: 'sending', done: 0 })
    send<Preview>('POST', '/api/uploads', file, (done) => done < 1 && go({ is: 'sending', done })).then(
      (preview) => go({ is: 'deciding', preview, problems: preview.problems }),
      (problems) => go({ is: 'choosing', problems }),
    )
  }
  if (step.is === 'choosing') {
    return (
      <div class="card stack narrow">
        <label class="field">
          A plugin's zip, as made by mortise pack
          <input type="file" accept=".zip,application/zip" onChange={choose} />
        </label>
        <p class="quiet">Up to {limit}. You see what it would change before anything is installed.</p>
        <div class="stack" role="alert">
          <Problems problems={step.problems ?? []} />
        </div>
      </div>
    )
  }
  if (step.is === 'sending')
    return (
      <label class="card field narrow">
        Uploading… <progress value={step.done} />
      </label>
    )

  const { preview } = step
  const { id, name = id, version } = preview.plugin
  const install = () => {
    go({ is: 'installing', preview, problems: [] })
    send('POST', `/api/uploads/${preview.id}/install`).then(
      () => go({ is: 'installed', preview, problems: [] }),
      (problems) => go({ is: 'deciding', preview, problems }),
    )
  }
  const discard = () => {
    if (step.is !== 'installed') send('DELETE', `/api/uploads/${preview.id}`).catch(() => {})
    go({ is: 'choosing' })
  }
  return (
    <div class="card stack narrow" aria-live="polite">
      <h2>
        {name} {version} {step.is === 'installed' && 'is installed'}
      </h2>
      {step.is !== 'installed' && preview.changes.map((change) => <p key={change}>{change}</p>)}
      <Problems problems={step.problems} />
      <div class="row">
        {step.is === 'installed' ? (
          <a href={addressOf(id)}>See {id}</a>
        ) : (
          <button
            type="button"
            class="primary"
            disabled={!preview.installable || step.is === 'installing'}
            onClick={install}
          >
            Install
          </button>
        )}
        <button type="button" disabled={step.is === 'installing'} onClick={discard}>
          {step.is === 'installed' ? 'Upload another' : 'Discard'}
        </button>
      </div>
    </div>
  )
}
