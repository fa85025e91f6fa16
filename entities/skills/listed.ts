/** Skills that are given in a list: as text, or as URLs that are fetched when they are needed. */
import { isObject } from '../../support/json.js'
import { badOption, checkOptions } from '../options.js'
import { refusal } from '../tools/calls.js'
import { matchesHost } from '../tools/web/address-rule.js'
import { redact } from '../tools/web/redact.js'
import { bodyText, download, parseUrl } from '../tools/web/request.js'
import { parseSkillFile } from './skill-file.js'
import type { LoadContext, Page, Skill } from './skill.js'

/** A text, or where to fetch it. */
interface SkillText {
  body?: string
  url?: string
}

/** A skill that is not on disk. */
export interface ListedSkill extends SkillText {
  name: string
  description: string
  /** Sent with its URLs. */
  headers?: Record<string, string>
  pages?: Record<string, string | SkillText>
}

const MOST_BYTES = 2 ** 20

const textFields = { body: 'text', url: 'text' } as const

export function checkListed(
  what: string,
  skills: readonly ListedSkill[],
  allowedHosts: readonly string[],
): void {
  function checkText(path: string, { body, url }: SkillText): void {
    if ((body === undefined) === (url === undefined))
      throw badOption(`${path} needs either a body or a url.`)
    if (url !== undefined) checkHost(parseUrl(url), allowedHosts)
  }

  for (const [index, skill] of skills.entries()) {
    const path = `${what}[${index}]`
    const fields = {
      name: 'text',
      description: 'text',
      headers: 'object',
      pages: 'object',
    } as const
    checkOptions(path, skill, { ...fields, ...textFields }, 'name', 'description')
    checkText(path, skill)
    if (skills.findIndex(({ name }) => name === skill.name) < index)
      throw badOption(`${path} has the name "${skill.name}", which is taken. Rename one.`)

    for (const [name, page] of Object.entries(skill.pages ?? {})) {
      if (typeof page === 'string') continue
      checkOptions(`${path}.pages.${name}`, page, textFields)
      checkText(`${path}.pages.${name}`, page)
    }
  }
}

function checkHost(url: URL, allowedHosts: readonly string[]): void {
  if (allowedHosts.some((host) => matchesHost(url, host))) return
  throw refusal(
    `A skill cannot come from ${url.host}. Add it to skills.allowedHosts to allow that.`,
  )
}

export function toSkill(listed: ListedSkill, allowedHosts: readonly string[]): Skill {
  const { name, description, headers = {}, pages = {} } = listed

  async function fetchText(start: URL, signal: AbortSignal | undefined): Promise<string> {
    const received = await download(start, (url) => {
      checkHost(url, allowedHosts)
      const own = url.origin === start.origin ? headers : {}
      // The host is the operator's own choice, so it may be private.
      return { headers: own, signal, allowed: true, maxBytes: MOST_BYTES }
    })
    const text = await bodyText(received)
    if (received.status !== 200)
      throw refusal(`${start.host} answered with status ${received.status}.`)
    if (text === undefined || received.isCut)
      throw refusal(`The page is no text of ${MOST_BYTES} bytes or fewer.`)
    return redact(text, credentialsIn(headers))
  }

  async function load(page: string | undefined, call: LoadContext): Promise<Page> {
    const given = page === undefined ? listed : (pages[page] ?? '')
    const { body = '', url } = typeof given === 'string' ? { body: given, url: undefined } : given
    if (url === undefined) return { text: body }

    const earlier = fetchedEarlier(url, call)
    if (earlier !== undefined) return { text: earlier }
    const text = await fetchText(parseUrl(url), call.signal)
    return { url, text: page === undefined ? (await parseSkillFile(text)).body : text }
  }

  return { name, description, pages: async () => Object.keys(pages), load }
}

function credentialsIn(headers: Record<string, string>): string[] {
  return Object.entries(headers)
    .filter(([name]) => /auth|key|token|secret|cookie/i.test(name))
    .map(([, value]) => value.replace(/^\w+ /, ''))
}

/** A page that this run has fetched before. It is in that call's `details`, which survive a restart. */
function fetchedEarlier(url: string, { agent }: LoadContext): string | undefined {
  for (const { run_id, tool_name, details } of agent?.recentCalls() ?? []) {
    if (run_id !== agent?.runId || tool_name !== 'skill_page' || !isObject(details)) continue
    if (details.url === url && typeof details.text === 'string') return details.text
  }
  return undefined
}
