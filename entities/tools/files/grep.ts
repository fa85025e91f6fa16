import { defineTool, type AgentTool } from '../../../runtime/authoring.js'
import { messageOf } from '../../../protocol/errors.js'
import { flag, oneOf, parameters, refusal, text, whole } from '../calls.js'
import { decode, linesOf } from '../encodings.js'
import { clip } from '../text.js'
import { withCpuLimit } from '../time-limits.js'
import { readBytes, statOf } from './disk.js'
import { Folder, type FileOptions, type SafePath } from './folder.js'
import { findFiles } from './walk.js'

const LIMIT = 200
const LINE_LENGTH = 300

const TOO_SLOW = 'The pattern takes too long to match. Avoid repeats inside repeats, as in (a+)+.'

interface Query {
  expression: RegExp
  output: 'lines' | 'files' | 'counts'
  context: number
}

/** `grep`: finds lines by a regular expression. */
export function createGrepTool(options?: FileOptions): AgentTool {
  const folder = new Folder(options)
  return defineTool({
    name: 'grep',
    label: 'Search files',
    description:
      'Finds the lines that match a regular expression, as path:line:text. It skips binary files, node_modules and what .gitignore names, unless you give such a folder as the path.',
    parameters: parameters(
      {
        pattern: text('A JavaScript regular expression, which is tried on each line.'),
        path: text('A file or a folder. The default is the working directory.'),
        glob: text('Only these files, such as *.ts or src/**/*.md.'),
        ignore_case: flag('Upper and lower case count as the same.'),
        context: whole('Lines to show before and after each match.', 0),
        output: oneOf(['lines', 'files', 'counts'], 'The default is lines.'),
        limit: whole(`How many lines of output to show. The default is ${LIMIT}.`),
      },
      'pattern',
    ),
    retrySafe: true,
    concurrencySafe: true,
    timeout: '2m',

    async execute(_id, params, signal) {
      const { path = '.', glob = '*', output = 'lines', context = 0, limit = LIMIT } = params
      const query = { expression: compile(params.pattern, params.ignore_case), output, context }
      const start = await folder.locate(path)
      if (!(await statOf(start))) throw refusal(`There is no file or folder ${path}.`)

      let shown: string[] = []
      const unread: string[] = []
      const files = findFiles(folder, start, glob.includes('/') ? glob : `**/${glob}`, signal)
      for await (const batch of files) {
        const texts = await Promise.all(
          batch.map((target) => readText(target).catch(() => void unread.push(target.name))),
        )
        for (const [index, { name }] of batch.entries()) {
          const content = texts[index]
          if (!content || shown.length > limit) continue
          shown = shown.concat(withCpuLimit(TOO_SLOW, () => search(name, linesOf(content), query)))
        }
        if (shown.length > limit) break
      }

      return [
        shown.slice(0, limit).join('\n') || 'Nothing matches.',
        shown.length > limit && '[There is more. Narrow the search, or raise the limit.]',
        unread.length > 0 && `[Too large or not readable: ${clip(unread.sort().join(', '), 500)}]`,
      ]
        .filter(Boolean)
        .join('\n')
    },
  })
}

/** The Unicode mode knows `\p{L}`, but refuses needless escapes such as `\-`, which are common. */
function compile(pattern: string, ignoresCase = false): RegExp {
  const flags = ignoresCase ? 'i' : ''
  try {
    return new RegExp(pattern, `${flags}u`)
  } catch {
    try {
      return new RegExp(pattern, flags)
    } catch (error) {
      throw refusal(`${messageOf(error)}. To find a character such as ( or [, put \\ before it.`)
    }
  }
}

async function readText(target: SafePath): Promise<string | undefined> {
  return (await decode(await readBytes(target)))?.text
}

function search(name: string, lines: string[], { expression, output, context }: Query): string[] {
  const hits = lines.flatMap((line, index) => (expression.test(line) ? index : []))
  if (hits.length === 0) return []
  if (output !== 'lines') return [output === 'files' ? name : `${name}:${hits.length}`]

  const isHit = new Set(hits)
  const shown: string[] = []
  let next = 0
  for (const hit of hits) {
    const end = Math.min(lines.length, hit + context + 1)
    for (next = Math.max(next, hit - context); next < end; next++) {
      const mark = isHit.has(next) ? ':' : '-'
      shown.push(`${name}${mark}${next + 1}${mark}${excerpt(lines[next] ?? '', expression)}`)
    }
  }
  return shown
}

/** Of a long line, the part with the match. */
function excerpt(line: string, expression: RegExp): string {
  if (line.length <= LINE_LENGTH) return line
  const from = Math.max(0, line.search(expression) - LINE_LENGTH / 3)
  return (from > 0 ? '…' : '') + clip(line.slice(from), LINE_LENGTH).toWellFormed()
}
