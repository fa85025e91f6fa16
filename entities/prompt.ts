/** The part of a system prompt that says where an agent is, and what it knows. */
import { resolve } from 'node:path'
import { createMemory } from './memory/memory.js'
import { createSkills } from './skills/skills.js'
import { withLineEnds } from './tools/encodings.js'
import { readBytes, decodeFile } from './tools/files/disk.js'
import { Folder } from './tools/files/folder.js'
import { FILE_TOOLS } from './tools/names.js'
import { clip } from './tools/text.js'
import type { ToolContext, ToolOptions } from './tools/toolset.js'

const INSTRUCTIONS = 'AGENTS.md'
const INSTRUCTIONS_LENGTH = 32_000

/**
 * The date and, for an agent with the tools that go with each: the working directory, its
 * `AGENTS.md`, the skills and the memory. It is one step, so it holds for the whole wake.
 */
export function buildPrompt(
  ctx: ToolContext,
  tools: readonly { name: string }[],
  options: ToolOptions = {},
): Promise<string> {
  const { workingDirectory = '.' } = options
  const has = (...names: string[]) => tools.some(({ name }) => names.includes(name))

  return ctx.step('prompt', async () => {
    const place = `The working directory is ${resolve(workingDirectory)}, on ${process.platform}.`
    // What changes least comes first, for the provider's cache.
    const parts = [
      has('bash', ...FILE_TOOLS) && `# Place\n${place}`,
      has('read') && (await instructionsIn(new Folder({ workingDirectory, ...options.files }))),
      has('skill_page') && (await createSkills({ workingDirectory, ...options.skills }).prompt()),
      has('recall') && (await createMemory(ctx, options.memory).prompt()),
      `You are ${ctx.entityUrl}. Today is ${new Date().toISOString().slice(0, 10)} (UTC).`,
    ]
    return parts.filter(Boolean).join('\n\n')
  })
}

async function instructionsIn(folder: Folder): Promise<string | undefined> {
  try {
    const place = await folder.locate(INSTRUCTIONS)
    const { text } = await decodeFile(place, await readBytes(place))
    const shown = clip(withLineEnds(text, '\n').trim(), INSTRUCTIONS_LENGTH)
    return shown && `# The project's ${INSTRUCTIONS}\n${shown}`
  } catch {
    // Most projects have none.
    return undefined
  }
}
