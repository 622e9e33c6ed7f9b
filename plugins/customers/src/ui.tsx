import { defineRenderer, Empty, Field, Form, Grid, type Renderer, type ViewProps } from 'mortise/plugin-sdk/ui'
import type { JSX } from 'preact'
import { useMemo } from 'preact/hooks'
import type { Customer } from './api.ts'
import type { CustomerListViewModel } from './customer-list-view-model.ts'
import type { NewCustomerViewModel } from './new-customer-view-model.ts'
import { search } from './search.ts'

export function CustomerListView({ model }: ViewProps<CustomerListViewModel>): JSX.Element {
  const [all, query] = [model.customers.value, model.search.value]
  const found = useMemo(() => search(all, query), [all, query])
  if (all.length === 0)
    return <Empty title="No customers yet">Add one, or add 50 samples from the Customers menu.</Empty>
  return (
    <div class="stack">
      <div class="narrow">
        <Field input={model.search} type="search" label="Search" hint="A comma means or, and a space means and." />
      </div>
      <Grid
        label="Customers"
        rows={found}
        keyOf={({ id }) => id}
        empty={<Empty title="Nobody matches" />}
        columns={[
          { title: 'No.', width: 80, value: ({ id }) => id },
          { title: 'Name', value: ({ name }) => name },
          { title: 'City', value: ({ city }) => city },
        ]}
      />
      <p class="quiet" role="status">
        {found.length.toLocaleString()} of {all.length.toLocaleString()} customers
      </p>
    </div>
  )
}

export function NewCustomerView({ model }: ViewProps<NewCustomerViewModel>): JSX.Element {
  return (
    <Form command={model.save} action="Add customer">
      <Field input={model.name} label="Name" />
      <Field input={model.city} label="City" />
    </Form>
  )
}

/** Draws this plugin's event in the activity feed. */
export const CreatedRenderer: Renderer<{ type: string; payload: Customer }> = defineRenderer({
  accepts: ({ type }) => type === 'customers.created',
  draw: ({ item: { payload } }) => (
    <>
      <strong>{payload.name}</strong>
      {payload.city && ` of ${payload.city}`} became a customer.
    </>
  ),
})
