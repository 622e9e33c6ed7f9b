import { definePlugin } from 'mortise/plugin-sdk'
import { AuditViewModel } from './audit-model.ts'
import { named } from './fields.ts'
import { PasswordViewModel, TokensViewModel } from './own-models.ts'
import { RoleFormViewModel, RolesViewModel } from './role-models.ts'
import { UserFormViewModel, UsersViewModel } from './user-models.ts'

const access = 'host.administer'

export default definePlugin({
  activate({ views }) {
    views.add({ id: 'users', title: 'Users', viewModel: UsersViewModel, access })
    views.add({ id: 'roles', title: 'Roles', viewModel: RolesViewModel, access })
    views.add({ id: 'me', title: 'My password', viewModel: PasswordViewModel })
    views.add({ id: 'tokens', title: 'API tokens', viewModel: TokensViewModel })
    views.add({ id: 'audit', title: 'Audit log', viewModel: AuditViewModel, access })
    views.add({ id: 'user', title: 'New user', viewModel: UserFormViewModel, access, tab: false, params: named })
    views.add({ id: 'role', title: 'New role', viewModel: RoleFormViewModel, access, tab: false, params: named })
  },
})
