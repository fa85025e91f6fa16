/** What an agent is told of where it is, and of what it knows. */
import { resolve } from 'node:path'
import { createMemory, memoryNotes } from './memory/memory.js'
import { createSkills } from './skills/skills.js'
import type { ToolContext } from './tools/calls.js'
import { withLineEnds } from './tools/encodings.js'
import { readBytes, decodeFile } from './tools/files/disk.js'
import { Folder } from './tools/files/folder.js'
import { FILE_TOOLS } from './tools/names.js'
import { clip } from './tools/text.js'
import type { ToolOptions } from './tools/toolset.js'

const INSTRUCTIONS = 'AGENTS.md'
const INSTRUCTIONS_LENGTH = 32_000

/** Where an agent is and what it knows, as `useAgent` takes them. */
export interface Surroundings {
  /** For the system prompt: the working directory, its `AGENTS.md` and the skills. */
  prompt: string
  /** What changes while a conversation lasts: the memory and the date. */
  notes: Record<string, string>
}

/**
 * Each part is there for an agent with the tools that go with it. It is one step, so it holds for the
 * whole wake.
 */
export async function describeSurroundings(
  ctx: ToolContext,
  tools: readonly { name: string }[],
  options: ToolOptions = {},
): Promise<Surroundings> {
  const { prompt, memory, date } = await gather(ctx, tools, options)
  return { prompt, notes: { ...(memory && memoryNotes(memory)), ...(date && { date }) } }
}

/** All of `describeSurroundings` as one text. Each change to it starts a provider's cache anew. */
export async function buildPrompt(
  ctx: ToolContext,
  tools: readonly { name: string }[],
  options: ToolOptions = {},
): Promise<string> {
  const { prompt, memory, date } = await gather(ctx, tools, options)
  return [prompt, memory, date].filter(Boolean).join('\n\n')
}

interface Parts {
  prompt: string
  memory?: string
  date?: string
}

async function gather(
  ctx: ToolContext,
  tools: readonly { name: string }[],
  options: ToolOptions,
): Promise<Parts> {
  const { workingDirectory = '.' } = options
  const has = (...names: string[]) => tools.some(({ name }) => names.includes(name))

  const parts = await ctx.step('prompt', async (): Promise<Parts | string> => {
    const where = `The working directory is ${resolve(workingDirectory)}, on ${process.platform}.`
    // What changes least comes first, for the provider's cache.
    const lasting = [
      has('bash', ...FILE_TOOLS) && `# Place\n${where}`,
      has('read') && (await instructionsIn(new Folder({ workingDirectory, ...options.files }))),
      has('skill_page') && (await createSkills({ workingDirectory, ...options.skills }).prompt()),
      `You are ${ctx.entityUrl}.`,
    ]
    return {
      prompt: lasting.filter(Boolean).join('\n\n'),
      memory: has('recall') ? await createMemory(ctx, options.memory).prompt() : undefined,
      date: `Today is ${new Date().toISOString().slice(0, 10)} (UTC).`,
    }
  })
  // A journal of format 1 has it all as one text.
  return typeof parts === 'string' ? { prompt: parts } : parts
}

async function instructionsIn(folder: Folder): Promise<string | undefined> {
  try {
    const target = await folder.locate(INSTRUCTIONS)
    const { text } = await decodeFile(target, await readBytes(target))
    const shown = clip(withLineEnds(text, '\n').trim(), INSTRUCTIONS_LENGTH)
    return shown && `# The project's ${INSTRUCTIONS}\n${shown}`
  } catch {
    // Most projects have none.
    return undefined
  }
}
