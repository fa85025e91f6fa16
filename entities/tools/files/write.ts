import { defineTool, type AgentTool } from '../../../runtime/authoring.js'
import { parameters, refusal, text, textResult } from '../calls.js'
import { decode, lineEndOf, withLineEnds } from '../encodings.js'
import { counted } from '../text.js'
import { withLock, readIfThere, writeText } from './disk.js'
import { Folder, type FileOptions } from './folder.js'
import { filePath } from './read.js'
import { recordVersion } from './versions.js'

/** `write`: creates or replaces a file, atomically. */
export function createWriteTool(options?: FileOptions): AgentTool {
  const folder = new Folder(options)
  return defineTool({
    name: 'write',
    label: 'Write a file',
    description:
      'Creates a text file, with any missing folders, or replaces all of one. To change a part of a file, use edit.',
    parameters: parameters({ path: filePath, content: text('The whole text.') }, 'path', 'content'),
    retrySafe: true,

    async execute(_id, { path, content }, _signal, _onUpdate, call) {
      if (path.endsWith('/')) throw refusal(`${path} names a folder. Give the path of a file.`)
      const target = await folder.locate(path, 'write')

      return withLock(target, async () => {
        const before = await readIfThere(target)
        const old = before && (await decode(before))
        const lineEnd = old && lineEndOf(old.text)
        const given = old?.hasBom ? content.replace(/^\uFEFF/, '') : content
        const bytes = await writeText(target, {
          ...(old ?? { encoding: 'utf-8', hasBom: false }),
          text: lineEnd ? withLineEnds(given, lineEnd) : given,
        })
        return textResult(
          `${before ? 'Replaced' : 'Created'} ${target.name} with ${counted(bytes.length, 'byte')}.`,
          recordVersion(target, bytes, call?.agent),
        )
      })
    },
  })
}
