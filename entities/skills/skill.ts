import type { CallingAgent } from '../../runtime/authoring.js'

/** A skill, wherever it comes from. */
export interface Skill {
  name: string
  description: string
  /** Where its files are, if it has a folder. */
  folder?: string
  /** Why it cannot be used. */
  problem?: string
  pages(): Promise<string[]>
  /** The skill's own text if `page` is left out. */
  load(page: string | undefined, call: LoadContext): Promise<Page>
}

export interface LoadContext {
  signal?: AbortSignal
  agent?: CallingAgent
}

export interface Page {
  text: string
  /** Where it has just been fetched from. */
  url?: string
}
