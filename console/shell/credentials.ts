/** What a tab signs in with, and how a sign-out reaches the other tabs. */
import { forgetDrafts } from '../forms/drafts.js'

const TOKEN = 'wakelog.token'
const WORKSPACE = 'wakelog.workspace'
/** The time of the browser's last sign-out. Each tab also notes the last one that it has followed. */
const SIGNED_OUT = 'wakelog.signedOut'

export interface Credentials {
  token?: string
  /** The operator's choice. */
  workspace?: string
}

export function storedCredentials(): Credentials {
  followSignOut()
  const token = sessionStorage.getItem(TOKEN) ?? localStorage.getItem(TOKEN) ?? undefined
  return { token, workspace: sessionStorage.getItem(WORKSPACE) ?? undefined }
}

export function storeToken(token: string, remember: boolean): void {
  forgetToken()
  const storage = remember ? localStorage : sessionStorage
  storage.setItem(TOKEN, token)
}

export function storeWorkspace(workspace: string): void {
  sessionStorage.setItem(WORKSPACE, workspace)
}

/** With a token, it spares another that some other tab has stored since. */
export function forgetToken(token?: string): void {
  sessionStorage.removeItem(WORKSPACE)
  for (const storage of [sessionStorage, localStorage]) {
    if (token === undefined || storage.getItem(TOKEN) === token) storage.removeItem(TOKEN)
  }
}

export function signOutEverywhere(): void {
  localStorage.removeItem(TOKEN)
  localStorage.setItem(SIGNED_OUT, String(Date.now()))
  followSignOut()
}

/** Calls the listener when another tab has signed out. */
export function onSignOut(listener: () => void): () => void {
  const check = () => followSignOut() && listener()
  // A page that comes back from the browser's history has missed the events meanwhile.
  const types = ['storage', 'pageshow']
  for (const type of types) addEventListener(type, check)
  return () => types.forEach((type) => removeEventListener(type, check))
}

/** Empties this tab if there has been a sign-out since it last looked, and says whether there has. */
function followSignOut(): boolean {
  const last = localStorage.getItem(SIGNED_OUT) ?? ''
  const followed = sessionStorage.getItem(SIGNED_OUT) ?? last
  sessionStorage.setItem(SIGNED_OUT, last)
  if (followed === last) return false
  for (const key of [TOKEN, WORKSPACE]) sessionStorage.removeItem(key)
  forgetDrafts()
  return true
}
