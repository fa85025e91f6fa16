import { withProgress } from '../progress.js'
import { callSupervisor, detachedFiles } from '../serve/control.js'
import { plain, print, say } from '../terminal.js'

export const skipsEnvFile = true

export async function run({ data }: { data?: string }): Promise<void> {
  const { contact, folder } = detachedFiles(data)
  const running = await callSupervisor(contact)
  if (!running) {
    return say(
      `No detached server is running for ${folder}. Run this where you started it, with the same --data. A server in a terminal stops with Ctrl-C.`,
    )
  }
  await withProgress('Stopping once the steps in progress have ended', running.stop())
  print(plain(`Stopped the server on ${running.url}`))
}
