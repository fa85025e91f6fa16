type Tone = 'busy' | 'good' | 'waiting' | 'bad'

/** The statuses of entities, wakes, calls and MCP servers. Any other is drawn in grey. */
const tones: Record<string, Tone> = {
  running: 'busy',
  started: 'busy',
  executing: 'busy',
  connecting: 'busy',
  completed: 'good',
  ready: 'good',
  waiting: 'waiting',
  authenticating: 'waiting',
  failed: 'bad',
  error: 'bad',
}

export function StatusDot({ status }: { status: string }) {
  return <span className="dot" data-tone={tones[status]} data-status={status} />
}

export function Status({ status }: { status: string }) {
  return (
    <span className="status" data-tone={tones[status]}>
      <StatusDot status={status} /> {status}
    </span>
  )
}
