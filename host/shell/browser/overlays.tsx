import { useSignalEffect } from '@preact/signals'
import type { ComponentChildren, JSX } from 'preact'
import { type App, type Overlay, titleOf, type View } from './app.ts'
import { CONNECTION_LOST } from './connection.ts'
import { Icon } from './icons.tsx'
import { Modal } from './modal.tsx'
import { ViewActions, ViewBody } from './views/view-body.tsx'

/** Dialogs, confirmations and notices. Notices go in the top dialog, since all outside it is out of reach. */
export function Overlays({ app }: { app: App }): JSX.Element {
  const overlays = app.overlays.value
  const toasts = (overlay?: Overlay) => overlay === overlays.at(-1) && <Toasts app={app} />
  return (
    <>
      {overlays.map((overlay) =>
        'view' in overlay ? (
          <ViewDialog key={overlay} app={app} view={overlay.view} close={() => app.answer(overlay, false)}>
            {toasts(overlay)}
          </ViewDialog>
        ) : (
          <Modal key={overlay} title={overlay.question.title} onDismiss={() => app.answer(overlay, false)}>
            {overlay.question.message && <p>{overlay.question.message}</p>}
            <div class="row end">
              <button type="button" autofocus onClick={() => app.answer(overlay, false)}>
                Cancel
              </button>
              <button
                type="button"
                class={overlay.question.danger ? 'primary danger' : 'primary'}
                onClick={() => app.answer(overlay, true)}
              >
                {overlay.question.action ?? 'OK'}
              </button>
            </div>
            {toasts(overlay)}
          </Modal>
        ),
      )}
      {toasts()}
    </>
  )
}

function ViewDialog({
  app,
  view,
  close,
  children,
}: {
  app: App
  view: View
  close(): void
  children: ComponentChildren
}) {
  useSignalEffect(() => {
    if (view.phase.value.is === 'closed') close()
  })
  return (
    <Modal title={titleOf(app, view) || 'Dialog'} onDismiss={close}>
      <ViewBody
        app={app}
        view={view}
        onDrawn={(root) => root.querySelector<HTMLElement>('input, select, textarea, button')?.focus()}
      />
      <div class="row end">
        <ViewActions view={view} />
      </div>
      {children}
    </Modal>
  )
}

function Toasts({ app }: { app: App }) {
  return (
    <section class="toasts" aria-label="Notices" aria-live="polite">
      {app.connection.status.value === 'lost' && app.overlays.value.length > 0 && (
        <p class="toast">{CONNECTION_LOST}</p>
      )}
      {app.toasts.value.map((toast) => (
        <div key={toast.id} class={`toast ${toast.tone ?? ''}`} role={toast.tone === 'error' ? 'alert' : undefined}>
          <div>
            <p class="sentence">{toast.message}</p>
            {toast.hint && <p class="quiet">{toast.hint}</p>}
          </div>
          <button type="button" class="plain" aria-label="Dismiss" onClick={() => app.dismiss(toast)}>
            <Icon name="close" />
          </button>
        </div>
      ))}
    </section>
  )
}
