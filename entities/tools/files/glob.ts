import { resolve } from 'node:path'
import { defineTool, type AgentTool } from '../../../runtime/authoring.js'
import { parameters, refusal, text, whole } from '../calls.js'
import { statOf } from './disk.js'
import { Folder, type FileOptions } from './folder.js'
import { findFiles } from './walk.js'

const LIMIT = 200

/** `glob`: finds files by name. */
export function createGlobTool(options?: FileOptions): AgentTool {
  const folder = new Folder(options)
  return defineTool({
    name: 'glob',
    label: 'Find files',
    description:
      'Lists the files whose paths match a pattern. It leaves out node_modules and what .gitignore names, unless you ask for such a folder by name.',
    parameters: parameters(
      {
        pattern: text('Such as * for one folder, **/*.ts or src/**/*.{js,json}.'),
        path: text('The folder to start from. The default is the working directory.'),
        limit: whole(`How many to list. The default is ${LIMIT}.`),
      },
      'pattern',
    ),
    retrySafe: true,
    concurrencySafe: true,
    timeout: '1m',

    async execute(_id, { pattern, path = '.', limit = LIMIT }, signal) {
      const from = await folder.locate(path)
      if (!(await statOf(from))?.isDirectory()) throw refusal(`There is no folder ${path}.`)

      const { default: picomatch } = await import('picomatch')
      const { base, glob, negated } = picomatch.scan(pattern, { unescape: true })
      if (negated) throw refusal('A pattern cannot begin with "!". Say what you are looking for.')
      const start = await folder.locate(resolve(from.path, base))

      const found: string[] = []
      for await (const batch of findFiles(folder, start, glob || '*', signal)) {
        found.push(...batch.map(({ name }) => name))
        if (found.length <= limit) continue
        return `${found.slice(0, limit).join('\n')}\n[There are more. Narrow the pattern, or raise the limit.]`
      }
      return found.join('\n') || 'No file matches.'
    },
  })
}
