import { Field, fieldError } from '../forms/field.js'
import { textIn } from '../forms/fields.js'
import { FormDialog } from '../forms/form.js'
import { hasCode } from '../parts/errors.js'
import { go, pageLink } from '../route.js'
import { useSession } from './session-context.js'

export function WorkspaceDialog({ onClose }: { onClose: () => void }) {
  const { access, changeWorkspace } = useSession()

  async function change(data: FormData): Promise<void> {
    await changeWorkspace(textIn(data, 'workspace').trim()).catch((error: unknown) => {
      if (!hasCode(error, 'INVALID_VALUE')) throw error
      throw fieldError('workspace', 'Workspace', error.message)
    })
    go(pageLink(''))
    onClose()
  }

  return (
    <FormDialog title="Change the workspace" action="Change" onSubmit={change} onClose={onClose}>
      <Field name="workspace" label="Workspace" hint={`This tab is in ${access.workspace} now.`}>
        {(control) => <input {...control} autoComplete="off" required data-first />}
      </Field>
    </FormDialog>
  )
}
