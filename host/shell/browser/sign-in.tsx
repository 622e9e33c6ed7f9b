import type { JSX } from 'preact'
import { useState } from 'preact/hooks'

/** The sign-in page, which with a set-up link's key creates the first administrator instead. */
export function SignIn({ firstRun, onSignedIn }: { firstRun: boolean; onSignedIn(): void }): JSX.Element {
  const [error, setError] = useState('')
  const key = firstRun ? new URLSearchParams(location.search).get('key') : null
  const submit = async (event: SubmitEvent) => {
    event.preventDefault()
    const body = JSON.stringify({ ...Object.fromEntries(new FormData(event.target as HTMLFormElement)), key })
    const response = await fetch(key ? '/api/setup' : '/api/session', { method: 'POST', body })
    if (response.ok) return onSignedIn()
    const { message, hint } = await response.json()
    setError(`${message}. ${hint}`)
  }
  if (firstRun && !key) {
    return (
      <p>
        There are no users yet. Open the link that <code>mortise serve</code> printed when it started.
      </p>
    )
  }
  return (
    <form onSubmit={submit}>
      <h1>{key ? 'Create the first administrator' : 'Sign in'}</h1>
      <div class="row">
        <input name="name" aria-label="Name" placeholder="Name" autocomplete="username" required />
        <input name="password" aria-label="Password" placeholder="Password" type="password" required />
        <button type="submit">{key ? 'Create' : 'Sign in'}</button>
      </div>
      {error && (
        <p class="problem error" role="alert">
          {error}
        </p>
      )}
    </form>
  )
}
