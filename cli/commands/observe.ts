import { once } from 'node:events'
import { timelineTypes } from '../../protocol/log/timeline.js'
import { connect, connectLive, type GlobalOptions } from '../connect.js'
import { noticeOf, watchPauses } from '../paused.js'
import { plain, say } from '../terminal.js'
import { TimelineDrawer } from '../timeline.js'

interface Options extends GlobalOptions {
  from?: string
  json?: boolean
  follow: boolean
}

export async function run(url: string, options: Options): Promise<void> {
  const drawer = new TimelineDrawer()
  const client = await connectLive(options)
  const entity = await client.get(url)
  const follow = options.follow && entity.status !== 'stopped'
  const batches = client.events(url, {
    offset: options.from,
    follow,
    onConnection: (connected) =>
      say(connected ? 'Connected again.' : 'The connection is lost. Retrying.'),
  })

  let lastError: unknown
  const hasShown = (message: string) => message === lastError
  function onNotice(notice: string): void {
    process.stdout.write(drawer.end())
    say(notice)
  }
  const stopWatching = follow
    ? watchPauses(connect(options), url, { onNotice, hasShown })
    : undefined

  for await (const { events } of batches) {
    const pieces = events.map((event) =>
      options.json ? `${plain(JSON.stringify(event))}\n` : drawer.draw(event),
    )
    const error = events.findLast(({ type }) => type === timelineTypes.errors)
    if (error && !options.json) lastError = error.value?.message
    if (!process.stdout.write(pieces.join(''))) await once(process.stdout, 'drain')
    if (events.some(({ type }) => type === timelineTypes.entityStopped)) break
  }
  stopWatching?.()
  process.stdout.write(drawer.end())
  if (!follow && entity.status === 'paused') say(noticeOf(entity, hasShown))
}
