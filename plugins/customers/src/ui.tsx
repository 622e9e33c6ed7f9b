import type { ViewProps } from 'mortise/plugin-sdk/ui'
import type { JSX } from 'preact'
import type { CustomerListViewModel } from './customer-list-view-model.ts'

export function CustomerListView({ model }: ViewProps<CustomerListViewModel>): JSX.Element {
  const submit = async (event: SubmitEvent) => {
    event.preventDefault()
    const form = event.target as HTMLFormElement
    const fields = new FormData(form)
    if (await model.add({ name: String(fields.get('name')), city: String(fields.get('city')) })) form.reset()
  }
  return (
    <>
      <h1>Customers</h1>
      <form class="row" onSubmit={submit}>
        <input name="name" aria-label="Name" placeholder="Name" />
        <input name="city" aria-label="City" placeholder="City" />
        <button type="submit">Add customer</button>
      </form>
      <table>
        <thead>
          <tr>
            <th>Name</th>
            <th>City</th>
          </tr>
        </thead>
        <tbody>
          {model.customers.value.map(({ id, name, city }) => (
            <tr key={id}>
              <td>{name}</td>
              <td>{city}</td>
            </tr>
          ))}
        </tbody>
      </table>
      {model.customers.value.length === 0 && <p class="quiet">No customers yet. Add the first one above.</p>}
    </>
  )
}
