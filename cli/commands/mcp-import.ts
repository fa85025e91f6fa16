import { join, resolve } from 'node:path'
import { importServers } from '../../runtime/features/mcp/config/import.js'
import { CONFIG_FILE, userConfigFolder } from '../../runtime/features/mcp/config/folders.js'
import { oneLine, printJson, printTable, say } from '../terminal.js'

interface Options {
  global?: boolean
  only?: string[]
  dryRun?: boolean
  json?: boolean
}

export async function run(files: string[], { global, only, dryRun, json }: Options): Promise<void> {
  const target = global ? join(userConfigFolder(), CONFIG_FILE) : resolve(CONFIG_FILE)
  const report = await importServers({ files, target, only, dryRun, withProject: !global })
  const { servers, problems } = report
  const added = servers.filter((server) => server.added)
  if (problems.length > 0 && added.length === 0) process.exitCode = 1
  if (json) return printJson(report)

  for (const problem of problems) say(`warning: ${oneLine(problem)}`)
  if (servers.length === 0)
    return say(
      "No MCP servers were found. Name a file to read, if it is not in Claude's or Cursor's usual places.",
    )
  const done = dryRun ? 'would be added' : 'added'
  const rows = servers.map(({ name, from, added, note }) => [
    name,
    from,
    [added ? done : 'skipped', note].filter(Boolean).join(': '),
  ])
  printTable(['SERVER', 'FROM', 'RESULT'], rows)

  if (dryRun || added.length === 0) return
  say(`Wrote ${target}. A running server takes it up by itself.`)
  if (!global && added.some(({ hasSecret }) => hasSecret)) {
    say(
      'warning: it now holds secrets. Write ${NAME} in their place before you commit it, or import with --global.',
    )
  }
}
