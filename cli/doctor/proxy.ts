/** The proxies that the environment names. No password is ever shown. */
import { messageOf } from '../../protocol/errors.js'
import { connectThrough } from '../../runtime/network/proxy-connection.js'
import { proxyIn } from '../../runtime/network/proxy-settings.js'
import { fault, ok, type Verdict } from './result.js'

export async function checkProxies(): Promise<Verdict[]> {
  const verdicts: Verdict[] = []
  for (const name of ['https_proxy', 'http_proxy'] as const) {
    try {
      const proxy = proxyIn(process.env, name)
      if (!proxy) continue
      const socket = await connectThrough(proxy)
      socket.destroy()
      verdicts.push(ok(`The proxy ${proxy.url.host} (${proxy.variable}) takes connections.`))
    } catch (error) {
      verdicts.push(fault(messageOf(error)))
    }
  }
  return verdicts
}
