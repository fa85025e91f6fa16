import { existsSync, mkdirSync, readFileSync } from 'node:fs'
import { dirname } from 'node:path'
import { decodeText, parseJson } from '../../../protocol/decode.js'
import { WakelogError } from '../../../protocol/errors.js'
import { isObject } from '../../../support/json.js'

/** Which servers an operator has disabled or enabled. Given a file, the choices are saved. */
export class DisabledServers {
  readonly #disabled = new Map<string, boolean>()
  #path?: string

  open(path: string): void {
    this.#path = path
    if (!existsSync(path)) return
    const saved = parseJson(decodeText(readFileSync(path), path), path)
    // Format 1 has a list of the disabled servers' names.
    const choices = Array.isArray(saved)
      ? saved.map((name) => [String(name), true] as const)
      : isObject(saved) && Object.entries(saved)
    if (!choices) throw new WakelogError('INVALID_CONFIG', `${path} holds no servers. Delete it.`)
    for (const [name, isDisabled] of choices) this.#disabled.set(name, isDisabled !== false)
  }

  /** Undefined if the operator has not chosen, in which case the config decides. */
  get(name: string): boolean | undefined {
    return this.#disabled.get(name)
  }

  /** Takes effect at once, and is on disk when the promise resolves. */
  async set(name: string, disabled: boolean): Promise<void> {
    this.#disabled.set(name, disabled)
    if (!this.#path) return
    const { default: write } = await import('write-file-atomic')
    mkdirSync(dirname(this.#path), { recursive: true })
    await write(this.#path, JSON.stringify(Object.fromEntries(this.#disabled)))
  }
}
