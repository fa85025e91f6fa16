import { existsSync, mkdirSync, readFileSync } from 'node:fs'
import { dirname } from 'node:path'
import { decodeText, parseJson } from '../../../protocol/decode.js'
import { WakelogError } from '../../../protocol/errors.js'

/** Which servers an operator has disabled or enabled. The disabled ones are saved, given a file. */
export class DisabledServers {
  readonly #disabled = new Map<string, boolean>()
  #path?: string

  open(path: string): void {
    this.#path = path
    if (!existsSync(path)) return
    const names = parseJson(decodeText(readFileSync(path), path), path)
    if (!Array.isArray(names))
      throw new WakelogError('INVALID_CONFIG', `${path} holds no list of names. Delete it.`)
    for (const name of names) this.#disabled.set(String(name), true)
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
    const names = [...this.#disabled].flatMap(([each, isOff]) => (isOff ? [each] : []))
    await write(this.#path, JSON.stringify(names))
  }
}
