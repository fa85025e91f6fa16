/** A line on a terminal that says that long work is going on. Elsewhere there is none. */
import { showStatus } from './terminal.js'

const FRAME_MS = 120
/** Quick work shows nothing. */
const QUIET_MS = 400

/** The label may be a function, for one that changes. */
export async function withProgress<Value>(
  label: string | (() => string),
  work: Promise<Value>,
): Promise<Value> {
  if (!process.stderr.isTTY || process.env.TERM === 'dumb') return work

  const start = Date.now()
  let frame = 0
  const timer = setInterval(() => {
    const elapsed = Date.now() - start
    if (elapsed < QUIET_MS) return
    const text = typeof label === 'string' ? label : label()
    showStatus(`${'|/-\\'[frame++ % 4]} ${text} (${Math.floor(elapsed / 1000)}s)`)
  }, FRAME_MS)
  try {
    return await work
  } finally {
    clearInterval(timer)
    showStatus('')
  }
}
