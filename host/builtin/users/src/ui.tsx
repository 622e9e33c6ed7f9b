import { Button, Empty, Field, Form, Grid, type RemoteCommand, type ViewProps } from 'mortise/plugin-sdk/ui'
import type { JSX } from 'preact'
import type { AuditViewModel } from './audit-model.ts'
import type { PasswordViewModel, TokensViewModel } from './own-models.ts'
import type { RoleFormViewModel, RolesViewModel } from './role-models.ts'
import type { UserFormViewModel, UsersViewModel } from './user-models.ts'

const day = (at: string) => new Date(at).toLocaleDateString()

function RowActions({
  name,
  edit,
  remove,
}: {
  name: string
  edit: RemoteCommand<string>
  remove: RemoteCommand<string>
}) {
  return (
    <>
      <Button command={edit} input={name} label={`Edit ${name}`}>
        Edit
      </Button>
      <Button command={remove} input={name} label={`Delete ${name}`} tone="danger">
        Delete
      </Button>
    </>
  )
}

export function UsersView({ model }: ViewProps<UsersViewModel>): JSX.Element {
  return (
    <Grid
      label="Users"
      rows={model.users.value}
      keyOf={({ name }) => name}
      columns={[
        { title: 'Name', value: ({ name }) => name },
        { title: 'Roles', value: ({ roles }) => roles.join(', ') },
        {
          title: 'State',
          width: 110,
          value: ({ disabled }) => Number(disabled),
          cell: ({ disabled }) => (
            <span class={disabled ? 'badge' : 'badge good'}>{disabled ? 'disabled' : 'enabled'}</span>
          ),
        },
        { title: 'Added', width: 120, value: ({ createdAt }) => createdAt, cell: ({ createdAt }) => day(createdAt) },
        { title: 'Actions', width: 160, cell: ({ name }) => <RowActions {...model} name={name} /> },
      ]}
    />
  )
}

export function UserFormView({ model }: ViewProps<UserFormViewModel>): JSX.Element {
  const isNew = model.isNew.value
  return (
    <Form command={model.save} action="Save user">
      {isNew && <Field input={model.name} label="Name" />}
      <Field
        input={model.password}
        type="password"
        autocomplete="new-password"
        label={isNew ? 'Password' : 'New password'}
        hint={isNew ? undefined : 'Leave it empty to keep the current one.'}
      />
      <Field input={model.roles} label="Roles" options={model.knownRoles.value} />
      {!isNew && <Field input={model.disabled} label="Disabled" hint="A disabled user is signed out, and kept out." />}
    </Form>
  )
}

export function RolesView({ model }: ViewProps<RolesViewModel>): JSX.Element {
  return (
    <Grid
      label="Roles"
      rows={model.roles.value}
      keyOf={({ name }) => name}
      columns={[
        { title: 'Name', width: 180, value: ({ name }) => name },
        { title: 'Description', value: ({ description }) => description },
        {
          title: 'Permissions',
          value: ({ name, permissions }) => (name === 'administrator' ? 'all' : permissions.join(', ')),
        },
        {
          title: 'Actions',
          width: 160,
          cell: ({ name }) => name !== 'administrator' && <RowActions {...model} name={name} />,
        },
      ]}
    />
  )
}

export function RoleFormView({ model }: ViewProps<RoleFormViewModel>): JSX.Element {
  return (
    <Form command={model.save} action="Save role">
      {model.isNew.value && <Field input={model.name} label="Name" hint="Lower-case letters, digits and hyphens." />}
      <Field input={model.description} label="Description" />
      <Field
        input={model.permissions}
        label="Permissions"
        options={model.known.value}
        hint={model.known.value.length > 0 ? undefined : 'No installed plugin declares any.'}
      />
    </Form>
  )
}

export function PasswordView({ model }: ViewProps<PasswordViewModel>): JSX.Element {
  return (
    <div class="card narrow">
      <Form command={model.change} action="Change password">
        <Field input={model.current} type="password" autocomplete="current-password" label="Current password" />
        <Field input={model.password} type="password" autocomplete="new-password" label="New password" />
      </Form>
    </div>
  )
}

export function TokensView({ model }: ViewProps<TokensViewModel>): JSX.Element {
  return (
    <div class="stack">
      <div class="card stack narrow">
        <Form command={model.create} action="Make a token">
          <Field
            input={model.name}
            label="What it is for"
            hint="It acts as you, with the rights that you have at the time."
          />
          <Field input={model.days} type="number" label="Days until it expires" placeholder="Never" />
        </Form>
        {model.secret.value && (
          <div class="problem" role="status">
            <p>Copy it now. It is not shown again.</p>
            <code style={{ userSelect: 'all' }}>{model.secret}</code>
          </div>
        )}
      </div>
      <Grid
        label="Tokens"
        rows={model.tokens.value}
        keyOf={({ id }) => id}
        empty={<Empty title="No tokens yet" />}
        columns={[
          { title: 'For', value: ({ name }) => name },
          { title: 'User', value: ({ user }) => user },
          { title: 'Made', width: 120, value: ({ createdAt }) => createdAt, cell: ({ createdAt }) => day(createdAt) },
          {
            title: 'Expires',
            width: 120,
            value: ({ expiresAt }) => expiresAt ?? 'never',
            cell: ({ expiresAt }) => (expiresAt ? day(expiresAt) : 'never'),
          },
          {
            title: 'Actions',
            width: 110,
            cell: ({ id, name }) => (
              <Button command={model.revoke} input={id} label={`Revoke ${name}`} tone="danger">
                Revoke
              </Button>
            ),
          },
        ]}
      />
    </div>
  )
}

export function AuditView({ model }: ViewProps<AuditViewModel>): JSX.Element {
  const search = model.search.value.toLowerCase()
  const rows = model.entries.value.filter(({ actor, action, subject, detail }) =>
    `${actor} ${action} ${subject} ${detail}`.toLowerCase().includes(search),
  )
  return (
    <div class="stack">
      <div class="narrow">
        <Field input={model.search} type="search" label="Search" />
      </div>
      <Grid
        label="Audit log"
        rows={rows}
        keyOf={({ id }) => id}
        empty={<Empty title="Nothing matches" />}
        columns={[
          { title: 'When', width: 200, value: ({ id }) => id, cell: ({ at }) => new Date(at).toLocaleString() },
          { title: 'Who', width: 150, value: ({ actor }) => actor },
          { title: 'What', width: 180, value: ({ action }) => action },
          { title: 'To', width: 150, value: ({ subject }) => subject },
          { title: 'Detail', value: ({ detail }) => detail },
        ]}
      />
      {model.older.enabled && (
        <div>
          <Button command={model.older}>Load older entries</Button>
        </div>
      )}
    </div>
  )
}
