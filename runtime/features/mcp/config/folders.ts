import { homedir } from 'node:os'
import { join, resolve } from 'node:path'

export const CONFIG_FILE = 'mcp.json'

/** Where the system has programs keep a user's settings. */
export function settingsFolder(): string {
  const { XDG_CONFIG_HOME, APPDATA } = process.env
  return (process.platform === 'win32' ? APPDATA : XDG_CONFIG_HOME) || join(homedir(), '.config')
}

/** Wakelog's own folder, for the global `mcp.json` and for sign-ins, outside any project. */
export function userConfigFolder(): string {
  return resolve(process.env.AGENTS_CONFIG_DIR || join(settingsFolder(), 'wakelog'))
}
