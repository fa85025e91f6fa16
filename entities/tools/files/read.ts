import { defineTool, type AgentTool } from '../../../runtime/authoring.js'
import { parameters, refusal, text, textResult, whole } from '../calls.js'
import { ENCODING_WARNING, linesOf } from '../encodings.js'
import { imageResult, mediaTypeOf, pdfText } from '../media.js'
import { clip, counted } from '../text.js'
import { readBytes, decodeFile } from './disk.js'
import { Folder, type FileOptions } from './folder.js'
import { showNotebook } from './notebook.js'
import { recordVersion } from './versions.js'

const LINES = 2000
const LINE_LENGTH = 2000
const LENGTH = 50_000

export const filePath = text('From the working directory, or absolute.')

/** `read`: a text with line numbers, an image, a PDF or a notebook. */
export function createReadTool(options?: FileOptions): AgentTool {
  const folder = new Folder(options)
  return defineTool({
    name: 'read',
    label: 'Read a file',
    description:
      'Reads a file. Each line of a text comes after its number and a tab, which are not part of the file. It also shows images, the text of PDFs, and the cells of Jupyter notebooks.',
    parameters: parameters(
      {
        path: filePath,
        offset: whole('The number of the first line to show.'),
        limit: whole(`How many lines to show. The default is ${LINES}.`),
        pages: text('For a PDF: a page or a range, such as 3-7.'),
      },
      'path',
    ),
    retrySafe: true,
    concurrencySafe: true,

    async execute(_id, { path, offset = 1, limit = LINES, pages }, _signal, _onUpdate, call) {
      const target = await folder.locate(path)
      const bytes = await readBytes(target)
      const type = mediaTypeOf(bytes)
      if (type === 'application/pdf') return textResult(await pdfText(target.name, bytes, pages))
      if (type) return imageResult(target.name, bytes, type)

      const file = await decodeFile(target, bytes)
      const cells = /\.ipynb$/i.test(target.name) ? showNotebook(file.text) : undefined
      const shown = showLines(linesOf(cells ?? file.text), offset, limit, cells === undefined)
      return textResult(
        file.isGuess ? `${shown}\n${ENCODING_WARNING}` : shown,
        recordVersion(target, bytes, call?.agent),
      )
    },
  })
}

function showLines(lines: string[], first: number, limit: number, numbered: boolean): string {
  if (lines.length === 0) return '[The file is empty.]'
  if (first > lines.length) {
    throw refusal(`The offset is ${first}, and the file has ${counted(lines.length, 'line')}.`)
  }

  // A line that is requested alone may fill the whole result.
  const longest = limit === 1 ? LENGTH : LINE_LENGTH
  const shown: string[] = []
  let length = 0
  for (const line of lines.slice(first - 1, first - 1 + limit)) {
    if (length > LENGTH) break
    const rest = line.length > longest ? `[The line has ${line.length} characters.]` : ''
    const row = `${numbered ? `${first + shown.length}\t` : ''}${clip(line, longest)}${rest}`
    shown.push(row)
    length += row.length + 1
  }

  const next = first + shown.length
  if (next <= lines.length)
    shown.push(`[The file has ${lines.length} lines. For more, read from the offset ${next}.]`)
  return shown.join('\n')
}
