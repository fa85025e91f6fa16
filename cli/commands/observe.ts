import { once } from 'node:events'
import { timelineTypes } from '../../protocol/log/timeline.js'
import { connectLive, type GlobalOptions } from '../connect.js'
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
  const { status } = await client.get(url)
  const batches = client.events(url, {
    offset: options.from,
    follow: options.follow && status !== 'stopped',
    onConnection: (connected) =>
      say(connected ? 'Connected again.' : 'The connection is lost. Retrying.'),
  })

  for await (const { events } of batches) {
    const pieces = events.map((event) =>
      options.json ? `${plain(JSON.stringify(event))}\n` : drawer.draw(event),
    )
    if (!process.stdout.write(pieces.join(''))) await once(process.stdout, 'drain')
    if (events.some(({ type }) => type === timelineTypes.entityStopped)) break
  }
  process.stdout.write(drawer.end())
}
