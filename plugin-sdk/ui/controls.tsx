import type { ComponentChildren, JSX } from 'preact'
import { useId, useRef } from 'preact/hooks'
import type { RemoteCommand, RemoteInput } from './view-props.ts'

export interface ButtonProps<Parameter> {
  readonly command: RemoteCommand<Parameter>
  readonly input?: Parameter
  readonly tone?: 'primary' | 'danger'
  /** For a button whose text does not say enough, such as one of many that say "Remove". */
  readonly label?: string
  readonly children: ComponentChildren
}

/** Runs a command. It follows the command's guard, and shows when it is busy. */
export function Button<Parameter = void>({
  command,
  input,
  tone,
  label,
  children,
}: ButtonProps<Parameter>): JSX.Element {
  return (
    <button
      type="button"
      class={tone}
      aria-label={label}
      {...stateOf(command)}
      onClick={() => run(command, input as Parameter)}
    >
      {children}
    </button>
  )
}

export interface FormProps {
  readonly command: RemoteCommand
  /** The label of its button. */
  readonly action: string
  readonly children?: ComponentChildren
}

/** Fields and a button. Enter runs the command too; if it is refused, the first field in error gets the focus. */
export function Form({ command, action, children }: FormProps): JSX.Element {
  const submit = async (event: SubmitEvent) => {
    const form = event.currentTarget as HTMLFormElement
    event.preventDefault()
    if (await run(command, undefined)) return
    requestAnimationFrame(() => form.querySelector<HTMLElement>('[aria-invalid=true]')?.focus())
  }
  return (
    <form class="stack" noValidate onSubmit={submit}>
      {children}
      <div class="row">
        <button type="submit" class="primary" {...stateOf(command)}>
          {action}
        </button>
      </div>
    </form>
  )
}

/** A busy button is not disabled, since that would take the keyboard's focus away from it. */
function stateOf({ enabled, busy }: Pick<RemoteCommand, 'enabled' | 'busy'>) {
  return { disabled: !enabled && !busy, 'aria-busy': busy, 'aria-disabled': busy || undefined }
}

function run<Parameter>(command: RemoteCommand<Parameter>, input: Parameter): Promise<boolean> | false {
  return command.enabled && !command.busy && command(input)
}

export interface FieldProps<T> {
  readonly input: RemoteInput<T>
  readonly label: string
  /** Default: by the type of the value. */
  readonly type?: 'text' | 'search' | 'email' | 'password' | 'date' | 'number' | 'checkbox' | 'textarea'
  /** Makes it a drop-down list, or for a list of strings, a group of checkboxes. */
  readonly options?: readonly (string | { readonly value: string; readonly label: string })[]
  readonly hint?: string
  readonly placeholder?: string
  readonly autocomplete?: string
  readonly disabled?: boolean
}

/** A labelled control that is bound both ways to an input, with its message beside it. */
export function Field<T>(props: FieldProps<T>): JSX.Element {
  const { label, hint, placeholder, autocomplete, disabled } = props
  const input = props.input as RemoteInput<unknown>
  const id = `${useId()}${input.name}`
  const { value, error } = input
  const inferred = useRef(typeof value === 'number' ? 'number' : typeof value === 'boolean' ? 'checkbox' : 'text')
  const type = props.type ?? inferred.current
  const options = props.options?.map((option) =>
    typeof option === 'string' ? { value: option, label: option } : option,
  )
  // What was typed for a number, as "1." and "1.50" must not be rewritten under the user's hands.
  const typed = useRef('')
  const onInput = ({ currentTarget }: Event) => {
    const control = currentTarget as HTMLInputElement
    typed.current = control.value
    input.value = type === 'checkbox' ? control.checked : type === 'number' ? numberIn(control.value) : control.value
  }
  const text = type === 'number' && numberIn(typed.current) === value ? typed.current : String(value ?? '')
  const common = {
    id,
    name: input.name,
    disabled,
    onInput,
    'data-bound': true,
    'aria-invalid': !!error,
    'aria-describedby': `${id}-note`,
  }
  const note = (
    <div id={`${id}-note`} class="note">
      {hint && <p>{hint}</p>}
      {error && (
        <p class="invalid" role="alert">
          {error}
        </p>
      )}
    </div>
  )

  if (options && Array.isArray(value)) {
    const toggle = (option: string) => {
      input.value = value.includes(option) ? value.filter((other) => other !== option) : [...value, option]
    }
    return (
      <fieldset class="field" disabled={disabled} aria-describedby={`${id}-note`}>
        <legend>{label}</legend>
        {options.map((option) => (
          <label key={option.value} class="check">
            <input
              type="checkbox"
              data-bound
              checked={value.includes(option.value)}
              onInput={() => toggle(option.value)}
            />
            {option.label}
          </label>
        ))}
        {note}
      </fieldset>
    )
  }
  return (
    <div class="field">
      <label for={id} class={type === 'checkbox' ? 'check' : undefined}>
        {type === 'checkbox' && <input {...common} type="checkbox" checked={value === true} />}
        {label}
      </label>
      {options ? (
        <select {...common} value={text}>
          {options.map((option) => (
            <option key={option.value} value={option.value}>
              {option.label}
            </option>
          ))}
        </select>
      ) : type === 'textarea' ? (
        <textarea {...common} rows={4} placeholder={placeholder} value={text} />
      ) : (
        type !== 'checkbox' && (
          <input
            {...common}
            type={(type === 'number' ? 'text' : type) as 'text'}
            inputMode={type === 'number' ? 'decimal' : undefined}
            placeholder={placeholder}
            autocomplete={autocomplete ?? 'off'}
            value={text}
          />
        )
      )}
      {note}
    </div>
  )
}

/** Text that is no number goes to the host as it is, for the schema to word the refusal. */
function numberIn(text: string): number | string | null {
  if (text.trim() === '') return null
  return Number.isFinite(Number(text)) ? Number(text) : text
}

/** What to show where there is nothing yet. */
export function Empty({
  title,
  children,
}: {
  readonly title: string
  readonly children?: ComponentChildren
}): JSX.Element {
  return (
    <div class="empty">
      <strong>{title}</strong>
      <div>{children}</div>
    </div>
  )
}
