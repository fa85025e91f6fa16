import { connect, type GlobalOptions } from '../connect.js'
import { plain, print, printJson, printTable, say } from '../terminal.js'

export async function list(options: GlobalOptions & { json?: boolean }): Promise<void> {
  const types = await connect(options).types()
  if (options.json) return printJson(types)
  if (types.length === 0)
    return say('No entity types. Define one in agents.config.ts, and restart.')
  printTable(
    ['TYPE', 'DESCRIPTION'],
    types.map(({ name, description = '' }) => [name, description]),
  )
}

export async function inspect(name: string, options: GlobalOptions): Promise<void> {
  printJson(await connect(options).type(name))
}

export async function remove(name: string, options: GlobalOptions): Promise<void> {
  await connect(options).deleteType(name)
  print(plain(`Deleted the type ${name}`))
}
