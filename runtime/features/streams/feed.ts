/** A general stream as the routes that read streams need it. */
import type { Bulk } from '../../http/outbox.js'
import type { Feed } from '../../http/streams.js'
import type { GeneralRecord } from '../../store/records/streams.js'
import { lengthOf, toBody } from './contents.js'
import type { GeneralStreams } from './general-streams.js'
import { indexOfOffset } from './positions.js'

export function feedOf(streams: GeneralStreams, record: GeneralRecord, offset: string): Feed {
  const { contentType } = record
  const readNext = streams.reader(record, offset)
  let index = indexOfOffset(record, offset)

  const rereader = (first: number, count: number): Bulk['reread'] => {
    return async () => toBody(await streams.reread(record, first, count), contentType)
  }

  return {
    contentType,
    async next(signal) {
      const { contents, ...end } = await readNext(signal)
      const body = {
        key: `appends ${record.id} ${index} ${contents.length}`,
        size: contents.reduce((sum, content) => sum + lengthOf(content), 0),
        read: () => toBody(contents, contentType),
        reread: rereader(index, contents.length),
      }
      index += contents.length
      return { ...end, body, isEmpty: contents.length === 0 }
    },
  }
}
