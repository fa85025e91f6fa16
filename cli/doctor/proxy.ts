/** The proxies that the environment names. No password is ever shown. */
import { messageOf } from '../../protocol/errors.js'
import { connectThrough } from '../../runtime/network/proxy-connection.js'
import { proxyIn } from '../../runtime/network/proxy-settings.js'
import { failure, ok, type CheckResult } from './result.js'

export async function checkProxies(): Promise<CheckResult[]> {
  const results: CheckResult[] = []
  for (const name of ['https_proxy', 'http_proxy'] as const) {
    try {
      const proxy = proxyIn(process.env, name)
      if (!proxy) continue
      const socket = await connectThrough(proxy)
      socket.destroy()
      results.push(ok(`The proxy ${proxy.url.host} (${proxy.variable}) takes connections.`))
    } catch (error) {
      results.push(failure(messageOf(error)))
    }
  }
  return results
}
