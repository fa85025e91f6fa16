import { randomUUID } from 'node:crypto'
import type { Node } from 'jsonc-parser'
import { defineTool, type AgentTool, type Infer } from '../../../runtime/authoring.js'
import { oneOf, parameters, refusal, text, textResult, whole } from '../calls.js'
import { lineEndOf, withLineEnds } from '../encodings.js'
import { counted } from '../text.js'
import { Folder, type FileOptions } from './folder.js'
import { parseNotebook, strictJson, type Cell, type Notebook } from './notebook.js'
import { filePath } from './read.js'
import { changeText } from './versions.js'

const changeFields = {
  mode: oneOf(['replace', 'insert', 'delete'], 'The default is replace.'),
  cell_id: text('The id of the cell.'),
  index: whole('The place of the cell, from 0.', 0),
  source: text('The whole new text of the cell.'),
  cell_type: oneOf(['code', 'markdown', 'raw'], 'By default a new cell is code.'),
}

type Change = Infer<{ type: 'object'; properties: typeof changeFields }>

/** `notebook_edit`: replaces, inserts or deletes one cell of a Jupyter notebook. */
export function createNotebookEditTool(options?: FileOptions): AgentTool {
  const folder = new Folder(options)
  return defineTool({
    name: 'notebook_edit',
    label: 'Edit a notebook',
    description:
      'Replaces, inserts or deletes one cell of a Jupyter notebook that you have read. Name the cell by cell_id or by index. A new cell goes before that one, or at the end if none is named.',
    parameters: parameters({ path: filePath, ...changeFields }, 'path'),

    async execute(_id, { path, ...change }, _signal, _onUpdate, call) {
      const { mode = 'replace' } = change
      const target = await folder.locate(path, 'write')
      const { applyEdits, findNodeAtLocation, modify, parseTree } = await import('jsonc-parser')

      let index = 0
      const details = await changeText(target, call?.agent, ({ text: json }) => {
        const notebook = parseNotebook(target.name, json)
        index = findCell(notebook, change)
        const cell = mode === 'delete' ? undefined : makeCell(notebook, index, change)
        // Only that cell is written anew, so the rest keeps its layout and its numbers.
        const how = { isArrayInsertion: mode === 'insert', formattingOptions: layoutOf(json) }
        if (cell) return applyEdits(json, modify(strictJson(json), ['cells', index], cell, how))
        return without(json, findNodeAtLocation(parseTree(strictJson(json))!, ['cells'])!, index)
      })
      const done = { replace: 'Replaced', insert: 'Inserted', delete: 'Deleted' }[mode]
      return textResult(`${done} the cell ${index} of ${target.name}.`, details)
    },
  })
}

function findCell({ cells }: Notebook, { mode, cell_id: id, index }: Change): number {
  if (id !== undefined) {
    const found = cells.findIndex((cell) => cell.id === id)
    if (found < 0) throw refusal(`No cell has the id "${id}".`)
    if ((index ?? found) !== found) throw refusal(`The cell "${id}" is at the index ${found}.`)
    return found
  }
  if (index === undefined && mode !== 'insert') throw refusal('Give cell_id or index.')
  if (index !== undefined && index >= cells.length + (mode === 'insert' ? 1 : 0)) {
    throw refusal(`The index is ${index}, and the notebook has ${counted(cells.length, 'cell')}.`)
  }
  return index ?? cells.length
}

/** Its keys are in the order in which Jupyter writes them. Outputs of the old source are dropped. */
function makeCell(notebook: Notebook, index: number, { mode, source, cell_type }: Change): Cell {
  if (source === undefined) throw refusal('Give the source of the cell.')
  // Ids came with version 4.5, and a notebook of an earlier one is invalid with them.
  const hasIds = Number(notebook.nbformat_minor) >= 5 || Number(notebook.nbformat) > 4
  const fresh = { id: hasIds ? randomUUID().slice(0, 8) : undefined }
  const old: Cell = (mode === 'insert' ? undefined : notebook.cells[index]) ?? fresh
  const type = cell_type ?? old.cell_type ?? 'code'
  const isCode = type === 'code'

  return {
    attachments: isCode ? undefined : old.attachments,
    cell_type: type,
    execution_count: isCode ? null : undefined,
    id: old.id,
    metadata: old.metadata ?? {},
    outputs: isCode ? [] : undefined,
    source: withLineEnds(source, '\n').match(/[^\n]*\n|[^\n]+/g) ?? [],
  }
}

/** Removes an item from a JSON list. jsonc-parser's own removal leaves a character of a last item. */
function without(json: string, list: Node, index: number): string {
  const [before, item = list, after] = [-1, 0, 1].map((step) => list.children?.[index + step])
  const end = ({ offset, length }: Node) => offset + length
  if (after) return json.slice(0, item.offset) + json.slice(after.offset)
  if (before) return json.slice(0, end(before)) + json.slice(end(item))
  return `${json.slice(0, list.offset)}[]${json.slice(end(list))}`
}

/** The notebook's indentation and line ends, or undefined if it is all on one line. */
function layoutOf(json: string) {
  const [, indent] = /[\r\n]([ \t]+)"/.exec(json) ?? []
  if (!indent) return undefined
  return { insertSpaces: indent[0] === ' ', tabSize: indent.length, eol: lineEndOf(json) }
}
