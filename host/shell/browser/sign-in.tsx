import type { JSX } from 'preact'
import { useState } from 'preact/hooks'
import type { ShownError } from '../../views/protocol.ts'
import { callApi } from './connection.ts'
import { Logo } from './icons.tsx'

/** The sign-in page, which with a set-up link's key creates the first administrator instead. */
export function SignIn({ firstRun }: { firstRun: boolean }): JSX.Element {
  const [error, setError] = useState<ShownError>()
  const [busy, setBusy] = useState(false)
  const key = firstRun ? new URLSearchParams(location.search).get('key') : null
  const submit = (event: SubmitEvent) => {
    event.preventDefault()
    if (busy) return
    setBusy(true)
    callApi('POST', key ? '/api/setup' : '/api/session', {
      ...Object.fromEntries(new FormData(event.target as HTMLFormElement)),
      key,
    }).then(
      () => (location.pathname === '/setup' ? location.replace('/') : location.reload()),
      (refusal) => [setError(refusal), setBusy(false)],
    )
  }
  return (
    <main class="gate">
      <Logo />
      {firstRun && !key ? (
        <div class="card stack">
          <h1>There are no users yet</h1>
          <p>
            Open the link that <code>mortise serve</code> printed when it started, or run{' '}
            <code>mortise user add NAME --admin</code>.
          </p>
        </div>
      ) : (
        <form class="card stack" onSubmit={submit}>
          <h1>{key ? 'Create the first administrator' : 'Sign in'}</h1>
          <label class="field">
            Name
            <input ref={focus} name="name" autocomplete="username" autocapitalize="none" required />
          </label>
          <label class="field">
            Password
            <input name="password" type="password" autocomplete={key ? 'new-password' : 'current-password'} required />
          </label>
          {error && (
            <div class="problem error" role="alert">
              <p class="sentence">{error.message}</p>
              <p class="quiet">{error.hint}</p>
            </div>
          )}
          <button type="submit" class="primary" aria-busy={busy}>
            {key ? 'Create' : 'Sign in'}
          </button>
        </form>
      )}
    </main>
  )
}

function focus(input: HTMLInputElement | null): void {
  input?.focus()
}
