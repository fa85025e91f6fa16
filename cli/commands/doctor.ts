import { examine, type Finding } from '../doctor/examine.js'
import { withProgress } from '../progress.js'
import type { ServerFlags } from '../serve/settings.js'
import { finish, oneLine, paint, print, printJson } from '../terminal.js'

interface Options extends ServerFlags {
  live?: boolean
  json?: boolean
}

/** `doctor` loads `.env` itself, to report an unreadable one as a finding. */
export const skipsEnvFile = true

const colours = { ok: paint.green, warning: paint.yellow, error: paint.red }

export async function run(file: string | undefined, options: Options): Promise<void> {
  const findings: Finding[] = []
  async function collect(): Promise<void> {
    for await (const finding of examine(file, options)) {
      findings.push(finding)
      const { check, status, message } = finding
      if (!options.json)
        print(`${colours[status](status.padEnd(7))} ${check.padEnd(6)}  ${oneLine(message)}`)
    }
  }

  await withProgress('Checking', collect())
  if (options.json) printJson(findings)
  finish(findings.some(({ status }) => status === 'error') ? 1 : 0)
}
