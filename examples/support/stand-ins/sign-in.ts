/**
 * Stands in for your sign-in, and checks nothing: an account's name is its token. So the example
 * listens on loopback alone. A real app puts `jwtAuth` here, and gives the same grants.
 */
import type { AgentsConfig } from 'wakelog'

export const auth: AgentsConfig['auth'] = (request) => {
  const subject = request.headers.get('authorization')?.replace(/^Bearer /, '')
  if (subject === 'customer-1' || subject === 'customer-2')
    return { workspace: 'default', subject, scopes: ['chat'] }
  if (subject === 'staff' || subject === 'manager')
    return { workspace: 'default', subject, scopes: ['read', 'approve'], claims: { role: subject } }
}
