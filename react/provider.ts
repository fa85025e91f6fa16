import {
  createContext,
  createElement,
  useCallback,
  useContext,
  useEffect,
  useSyncExternalStore,
  type ReactElement,
  type ReactNode,
} from 'react'
import { WakelogError, type AgentsClient } from '../client/index.js'
import { outboxOf } from './outbox/outbox.js'

export const ClientContext = createContext<AgentsClient | undefined>(undefined)

/** Gives the hooks below it their client. Make the client once, outside of rendering. */
export function AgentsProvider<Registry>(props: {
  client: AgentsClient<Registry>
  children?: ReactNode
}): ReactElement {
  const value = props.client as AgentsClient
  // Messages that an earlier load of the page left are sent, whether or not their chat is open.
  useEffect(() => outboxOf(value).subscribe(() => {}), [value])
  return createElement(ClientContext.Provider, { value }, props.children)
}

/** The client of the nearest `AgentsProvider`. */
export function useAgentsClient<Registry = unknown>(): AgentsClient<Registry> {
  return required(useContext(ClientContext)) as AgentsClient<Registry>
}

export function required(client: AgentsClient | undefined): AgentsClient {
  if (client) return client
  const message = 'This hook has no client. Put <AgentsProvider client={client}> above it.'
  throw new WakelogError('INVALID_CONFIG', message)
}

/** The status of the connection that the client's observations share. */
export function useConnection(): AgentsClient['connection']['status'] {
  const { connection } = useAgentsClient()
  return useSyncExternalStore(
    useCallback((listener) => connection.subscribe(listener), [connection]),
    () => connection.status,
    () => 'idle',
  )
}
