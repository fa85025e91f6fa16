/** Skills on disk: a folder each, with a `SKILL.md` and any other pages. */
import { readdir } from 'node:fs/promises'
import { basename, join } from 'node:path'
import { messageOf } from '../../protocol/errors.js'
import { refusal } from '../tools/calls.js'
import { ENCODING_WARNING, withLineEnds } from '../tools/encodings.js'
import { readBytes, decodeFile } from '../tools/files/disk.js'
import { Folder } from '../tools/files/folder.js'
import { findFiles } from '../tools/files/walk.js'
import { parseSkillFile } from './skill-file.js'
import type { Skill } from './skill.js'

const SKILL_FILE = /^skill\.md$/i
const MOST_PAGES = 200

const namesIn = async (path: string) => (await readdir(path).catch(() => [])).sort()

/** The skills in some folders. Of two with one name, the first counts. */
export async function findSkills(parents: readonly string[]): Promise<Skill[]> {
  const skills = new Map<string, Skill>()
  for (const parent of parents) {
    const found = (await namesIn(parent)).map((name) => skillIn(join(parent, name)))
    for (const skill of await Promise.all(found)) {
      if (skill && !skills.has(skill.name)) skills.set(skill.name, skill)
    }
  }
  return [...skills.values()]
}

async function skillIn(path: string): Promise<Skill | undefined> {
  const main = (await namesIn(path)).find((name) => SKILL_FILE.test(name))
  if (!main) return undefined
  const folder = new Folder({ workingDirectory: path })

  async function read(name: string): Promise<string> {
    const target = await folder.locate(name)
    const { text, isGuess } = await decodeFile(target, await readBytes(target))
    if (name === main && text.trim() === '') throw refusal('It is empty.')
    return withLineEnds(isGuess ? `${text.trimEnd()}\n\n${ENCODING_WARNING}` : text, '\n')
  }

  async function pages(): Promise<string[]> {
    const names: string[] = []
    for await (const batch of findFiles(folder, await folder.locate('.'), '**', undefined)) {
      names.push(...batch.map(({ name }) => name).filter((name) => name !== main))
      if (names.length >= MOST_PAGES) break
    }
    return names.filter((name) => !basename(name).startsWith('.')).slice(0, MOST_PAGES)
  }

  const skill = { name: basename(path), description: '', folder: path, pages }
  try {
    const { name = skill.name, description = '', body } = await parseSkillFile(await read(main))
    const load = async (page?: string) => ({ text: page === undefined ? body : await read(page) })
    return { ...skill, name, description, load }
  } catch (error) {
    const problem = `Its ${main} cannot be read. ${messageOf(error)}`
    return { ...skill, problem, load: () => Promise.reject(new Error(problem)) }
  }
}
