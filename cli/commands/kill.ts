import { parseEntityUrl } from '../../protocol/api/urls.js'
import { connect, type GlobalOptions } from '../connect.js'
import { plain, print } from '../terminal.js'

export async function run(
  url: string,
  options: GlobalOptions & { purge?: boolean },
): Promise<void> {
  await connect(options).kill(url, { purge: options.purge })
  print(plain(`${options.purge ? 'Purged' : 'Stopped'} ${parseEntityUrl(url).url}`))
}
