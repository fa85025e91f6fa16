/** Instructions that a model knows by name, and loads when it needs them. */
import { resolve } from 'node:path'
import { defineTool, type AgentTool } from '../../runtime/authoring.js'
import { checkOptions, notAmong } from '../options.js'
import { parameters, refusal, text, textResult, whole } from '../tools/calls.js'
import { clip, pageOf } from '../tools/text.js'
import { checkHosts } from '../tools/web/address-rule.js'
import { findSkills } from './folders.js'
import { checkListed, toSkill, type ListedSkill } from './listed.js'
import type { Skill } from './skill.js'

/** Where skills come from. */
export interface SkillOptions {
  /** What `folders` are relative to. The default is the working directory of the process. */
  workingDirectory?: string
  /** Each holds a folder for each skill. The default is `skills`, `.agents/skills`, `.claude/skills`. */
  folders?: readonly string[]
  /** These, in place of those on disk. */
  list?: readonly ListedSkill[]
  /** The hosts that a skill's URL may have, such as `cdn.example.com`. By default there are none. */
  allowedHosts?: readonly string[]
}

/** Skills, for one agent. */
export interface Skills {
  /** Their names and descriptions, for a system prompt. It is empty if there are none. */
  prompt(): Promise<string>
  /** `skill_page`, which loads one. */
  tool: AgentTool
}

const FOLDERS = ['skills', '.agents/skills', '.claude/skills']
const DESCRIPTION_LENGTH = 1024

/** The disk is read at each use, so a new or changed skill needs no restart. */
export function createSkills(options: SkillOptions = {}): Skills {
  checkOptions('skills', options, {
    workingDirectory: 'text',
    folders: 'texts',
    list: 'list',
    allowedHosts: 'texts',
  })
  const { workingDirectory = '.', folders = FOLDERS, list, allowedHosts = [] } = options
  checkHosts('skills.allowedHosts', allowedHosts)
  if (list) checkListed('skills.list', list, allowedHosts)

  const all = async () =>
    list?.map((each) => toSkill(each, allowedHosts)) ??
    findSkills(folders.map((folder) => resolve(workingDirectory, folder)))

  async function prompt(): Promise<string> {
    const lines = (await all()).map(({ name, description, problem }) =>
      `- ${name}: ${problem ? `[Broken. ${problem}]` : clip(description, DESCRIPTION_LENGTH)}`.replace(
        /\s+/g,
        ' ',
      ),
    )
    if (lines.length === 0) return ''
    return `# Skills\nWhen a task fits one of these, load it with skill_page first, and follow it.\n${lines.join('\n')}`
  }

  const tool = defineTool({
    name: 'skill_page',
    label: 'Load a skill',
    description: 'Loads the instructions of a skill, or one of the further pages that they list.',
    parameters: parameters(
      {
        skill: text('The name of the skill.'),
        page: text('Leave it out for the instructions themselves.'),
        offset: whole('For a long page: the character to go on from.', 0),
      },
      'skill',
    ),
    retrySafe: true,
    timeout: '30s',

    async execute(_id, params, signal, _onUpdate, call) {
      const skills = await all()
      const skill = skills.find(({ name }) => name === params.skill)
      const names = skills.map(({ name }) => name)
      if (!skill) throw refusal(notAmong('There is no skill', params.skill, names))

      const pages = await skill.pages()
      const page = findPage(skill, pages, params.page)
      const loaded = await skill.load(page, { signal, agent: call?.agent })
      const lines = [
        pageOf(loaded.text, params.offset),
        page === undefined && pages.length > 0 && `[Further pages: ${pages.join(', ')}]`,
        page === undefined && skill.folder && `[The files of this skill are in ${skill.folder}]`,
      ]
      return textResult(lines.filter(Boolean).join('\n\n'), loaded.url ? loaded : undefined)
    },
  })
  return { prompt, tool }
}

/** `examples` also stands for `examples.md` and `pages/examples.md`. */
function findPage(skill: Skill, pages: string[], given: string | undefined): string | undefined {
  const name = given?.replace(/^\.\//, '')
  if (!name || /^skill\.md$/i.test(name)) return undefined
  const spellings = [name, `${name}.md`, `pages/${name}`, `pages/${name}.md`]
  const found = spellings.find((each) => pages.includes(each))
  if (!found) throw refusal(notAmong(`The skill "${skill.name}" has no page`, name, pages))
  return found
}
