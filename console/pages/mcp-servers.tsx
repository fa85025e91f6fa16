import { ChevronRight, ExternalLink, KeyRound, Plug, RotateCw } from 'lucide-react'
import type { McpAction, McpServerInfo } from 'wakelog/client'
import { useAgentsClient } from 'wakelog/react'
import { brief, count } from '../format.js'
import { Button } from '../parts/button.js'
import { Disclosure } from '../parts/disclosure.js'
import { Empty, Known, Problem } from '../parts/empty.js'
import { Link } from '../parts/markdown.js'
import { Page } from '../parts/page.js'
import { Status } from '../parts/status.js'
import { useFetched } from '../parts/use-fetched.js'

const example = '{ "servers": [{ "name": "docs", "url": "https://…/mcp" }] }'

export function McpServers() {
  const client = useAgentsClient()
  const { value, refresh, ...list } = useFetched(() => client.mcpServers(), { everyMs: 2000 })

  return (
    <Page title="MCP servers" lead="Where agents get tools from, and how each connection is doing.">
      {value?.problems.map((problem) => (
        <Problem key={problem}>{problem}</Problem>
      ))}
      {value?.servers.map((server) => (
        <Server
          key={server.name}
          server={server}
          control={(action) => client.controlMcpServer(server.name, action).finally(refresh)}
        />
      ))}
      <Known from={list}>
        {value?.servers.length === 0 && value.problems.length === 0 && (
          <Empty icon={Plug} title="No MCP servers" code={example}>
            Name one in <code>mcp.json</code>, and it shows here with its tools.
          </Empty>
        )}
      </Known>
    </Page>
  )
}

type Control = (action: McpAction) => Promise<unknown>

function Server({ server, control }: { server: McpServerInfo; control: Control }) {
  const { name, status, transport, target, file, authMode, authUrl, error, tools, perUser } = server
  const summary = (
    <>
      <ChevronRight className="chevron" /> {count(tools.length, 'tool')}
    </>
  )

  return (
    <article className="card server" aria-label={name}>
      <header>
        <h2>{name}</h2>
        <Status status={status} />
        <span className="meta" title={file}>
          <code className="clip">{target}</code>
          {transport && <span className="tag">{transport}</span>}
          {perUser && <span className="tag">per user</span>}
        </span>
      </header>
      {error && <p className="problem">{error.message}</p>}

      {tools.length > 0 && (
        <Disclosure className="tools" summary={summary}>
          <dl>
            {tools.map(({ exposedName, description }) => (
              <div key={exposedName}>
                <dt>
                  <code>{exposedName}</code>
                </dt>
                <dd className="quiet">{brief(description, 300)}</dd>
              </div>
            ))}
          </dl>
        </Disclosure>
      )}

      {status === 'disabled' ? (
        <footer>
          <Button onClick={() => control('enable')}>Enable</Button>
        </footer>
      ) : (
        <footer>
          {authUrl ? (
            <Link href={authUrl} className="button" data-look="primary">
              <ExternalLink /> Authorise
            </Link>
          ) : (
            authMode === 'authorizationCode' &&
            !perUser && (
              <Button icon={KeyRound} onClick={() => control('authorize')}>
                Authorise again
              </Button>
            )
          )}
          <Button icon={RotateCw} onClick={() => control('reconnect')}>
            Reconnect
          </Button>
          <Button look="plain" onClick={() => control('disable')}>
            Disable
          </Button>
        </footer>
      )}
    </article>
  )
}
