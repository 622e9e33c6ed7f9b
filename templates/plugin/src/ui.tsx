import { Field, Form, type ViewProps } from 'mortise/plugin-sdk/ui'
import type { JSX } from 'preact'
import type { GreetingViewModel } from './greeting-view-model.ts'

export function GreetingView({ model }: ViewProps<GreetingViewModel>): JSX.Element {
  return (
    <div class="card stack narrow">
      <Form command={model.greet} action="Greet">
        <Field input={model.name} label="Your name" />
      </Form>
      <p role="status">{model.greeting.value}</p>
    </div>
  )
}
