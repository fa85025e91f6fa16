import { defineTool, type AgentTool } from '../../../runtime/authoring.js'
import { flag, parameters, refusal, text, textResult } from '../calls.js'
import { lineEndOf, withLineEnds } from '../encodings.js'
import { counted } from '../text.js'
import { Folder, type FileOptions } from './folder.js'
import { filePath } from './read.js'
import { changeText } from './versions.js'

/** `edit`: replaces a text that stands once in a file that the agent has read. */
export function createEditTool(options?: FileOptions): AgentTool {
  const folder = new Folder(options)
  return defineTool({
    name: 'edit',
    label: 'Edit a file',
    description:
      'Replaces a text in a file that you have read. The text must stand there exactly once, so include enough of what is around it. Leave out the line numbers that read shows.',
    parameters: parameters(
      {
        path: filePath,
        old_string: text('The exact text to replace, with its indentation.'),
        new_string: text('What takes its place.'),
        replace_all: flag('Replaces it wherever it stands.'),
      },
      'path',
      'old_string',
      'new_string',
    ),

    async execute(_id, params, _signal, _onUpdate, call) {
      const target = await folder.locate(params.path, 'write')
      const wanted = withLineEnds(params.old_string, '\n')
      if (wanted === '') throw refusal('old_string is empty. To make a new file, use write.')
      if (wanted === withLineEnds(params.new_string, '\n'))
        throw refusal('old_string and new_string are the same, so nothing would change.')

      let starts: number[] = []
      const details = await changeText(target, call?.agent, ({ text: whole }) => {
        const plain = withLineEnds(whole, '\n')
        // Matches that overlap are ambiguous too, though only one of them can be replaced.
        starts = findAll(plain, wanted, params.replace_all ? wanted.length : 1)
        if (starts.length === 0) throw refusal(notFound(target.name, plain, wanted))
        if (starts.length > 1 && !params.replace_all)
          throw refusal(ambiguous(target.name, plain, starts))

        const replacement = withLineEnds(params.new_string, lineEndOf(whole) ?? '\n')
        return splice(whole, starts, wanted.length, replacement)
      })
      return textResult(`Made ${counted(starts.length, 'replacement')} in ${target.name}.`, details)
    },
  })
}

function findAll(plain: string, wanted: string, stride: number): number[] {
  const starts: number[] = []
  for (let at = plain.indexOf(wanted); at >= 0; at = plain.indexOf(wanted, at + stride))
    starts.push(at)
  return starts
}

/** `starts` and `length` count each line end as one character. Those outside the matches are kept. */
function splice(whole: string, starts: number[], length: number, replacement: string): string {
  let [plainAt, wholeAt] = [0, 0]
  function moveTo(offset: number): number {
    for (; plainAt < offset; plainAt++) wholeAt += whole.startsWith('\r\n', wholeAt) ? 2 : 1
    return wholeAt
  }

  let changed = ''
  for (const start of starts) {
    changed += whole.slice(wholeAt, moveTo(start)) + replacement
    moveTo(start + length)
  }
  return changed + whole.slice(wholeAt)
}

function notFound(name: string, plain: string, wanted: string): string {
  const loosely = (each: string) => each.normalize('NFKC').replace(/\s+/g, '')
  const hint = /^ *\d+\t/.test(wanted)
    ? 'Leave out the line numbers.'
    : loosely(plain).includes(loosely(wanted))
      ? 'A text is there that differs only in white space, or in the Unicode form of a character.'
      : 'Read the file again, and copy the text exactly.'
  return `old_string is not in ${name}. ${hint}`
}

function ambiguous(name: string, plain: string, starts: number[]): string {
  const lines = starts.slice(0, 10).map((start) => plain.slice(0, start).split('\n').length)
  const more = starts.length > lines.length ? ' and later' : ''
  return `old_string stands ${starts.length} times in ${name}, at the lines ${lines.join(', ')}${more}. Include more of the text around the one that you mean, or set replace_all.`
}
