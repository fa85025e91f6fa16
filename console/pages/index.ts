import { CalendarClock, CircleAlert, Hand, LayoutGrid, Plug } from 'lucide-react'
import { Failures } from './failures.js'
import { McpServers } from './mcp-servers.js'
import { Overview } from './overview.js'
import { Requests } from './requests.js'
import { Schedules } from './schedules.js'

/** The pages that are about no single entity. `key` is the shortcut. */
export const pages = [
  { name: '', title: 'Overview', key: 'o', icon: LayoutGrid, Page: Overview },
  { name: 'requests', title: 'Requests', key: 'r', icon: Hand, Page: Requests },
  { name: 'schedules', title: 'Schedules', key: 's', icon: CalendarClock, Page: Schedules },
  { name: 'failures', title: 'Failures', key: 'f', icon: CircleAlert, Page: Failures },
  { name: 'mcp', title: 'MCP servers', key: 'p', icon: Plug, Page: McpServers },
]
