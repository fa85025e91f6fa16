import { defineTool, type AgentTool } from '../../../runtime/authoring.js'
import { tryParseJson } from '../../../support/json.js'
import { checkOptions } from '../../options.js'
import { parameters, refusal, text, textResult, whole } from '../calls.js'
import { redact } from './redact.js'
import { all, parseHtml, wordsOf } from './html.js'
import { bodyText, exchange, parseUrl, type Outgoing } from './request.js'

/** Where `web_search` searches. */
export interface SearchOptions {
  /** The default is `BRAVE_SEARCH_API_KEY` or `BRAVE_API_KEY`. With none, DuckDuckGo is asked. */
  braveApiKey?: string
  /** The default is `https://api.search.brave.com/res/v1/web/search`. */
  braveUrl?: string
  /** The default is `https://html.duckduckgo.com/html/`. */
  duckDuckGoUrl?: string
}

interface Found {
  title: string
  url: string
  snippet: string
}

const USUAL_COUNT = 8

/** The most that Brave gives at once. */
const MOST = 20

/** `web_search`, which is also accepted as `brave_search`. */
export function createWebSearchTool(options: SearchOptions = {}): AgentTool {
  checkOptions('search', options, { braveApiKey: 'text', braveUrl: 'text', duckDuckGoUrl: 'text' })
  const brave = parseUrl(options.braveUrl ?? 'https://api.search.brave.com/res/v1/web/search')
  const duckDuckGo = parseUrl(options.duckDuckGoUrl ?? 'https://html.duckduckgo.com/html/')

  return defineTool({
    name: 'web_search',
    aliases: ['brave_search'],
    label: 'Search the web',
    description: 'Searches the web. It gives titles, URLs and a few lines of each page.',
    parameters: parameters(
      {
        query: { ...text('What to search for.'), minLength: 1 },
        count: { ...whole(`How many results. The default is ${USUAL_COUNT}.`), maximum: MOST },
      },
      'query',
    ),
    retrySafe: true,
    concurrencySafe: true,
    timeout: '30s',

    async execute(_id, { query, count = USUAL_COUNT }, signal) {
      const { BRAVE_SEARCH_API_KEY, BRAVE_API_KEY } = process.env
      const key = (options.braveApiKey || BRAVE_SEARCH_API_KEY || BRAVE_API_KEY)?.trim()
      // The addresses are the operator's own choice, so they may be private.
      const outgoing = { signal, allowed: true, maxBytes: 4 * 2 ** 20 }
      const found = key
        ? await askBrave(withQuery(brave, { q: query, count: String(count) }), key, outgoing)
        : await askDuckDuckGo(withQuery(duckDuckGo, { q: query }), outgoing)

      const shown = found
        .slice(0, count)
        .map(({ title, url, snippet }, index) =>
          `${index + 1}. ${title}\n${url}\n${snippet}`.trim(),
        )
      const said = redact(shown.join('\n\n'), key ? [key] : []) || 'Nothing was found.'
      return textResult(said, { engine: key ? 'brave' : 'duckduckgo' })
    },
  })
}

function withQuery(base: URL, query: Record<string, string>): URL {
  const url = new URL(base)
  for (const [name, value] of Object.entries(query)) url.searchParams.set(name, value)
  return url
}

async function askBrave(url: URL, key: string, outgoing: Outgoing): Promise<Found[]> {
  if (!/^[!-~]+$/.test(key)) throw refusal('The key for Brave Search is not valid.')
  const headers = { accept: 'application/json', 'x-subscription-token': key }
  const received = await exchange(url, { ...outgoing, headers })
  const { status } = received
  if (status === 429) throw refusal('Brave Search has had too many requests. Try again later.')
  if (status !== 200) {
    const hint = [401, 403, 422].includes(status) ? ' Its key may be wrong.' : ''
    throw refusal(`Brave Search answered with status ${status}.${hint}`)
  }

  type Answer = { web?: { results?: { title?: string; url: string; description?: string }[] } }
  const answer = tryParseJson(await bodyText(received)) as Answer | undefined
  if (answer === undefined) throw refusal('Brave Search did not answer with JSON.')
  // Its texts have HTML in them, to mark the words that were found.
  const plain = (html = '') => wordsOf(parseHtml(html).body)
  return (answer.web?.results ?? []).map(({ title, url, description }) => ({
    title: plain(title),
    url,
    snippet: plain(description),
  }))
}

/** DuckDuckGo has no API, so this parses the page that it serves to browsers without scripts. */
async function askDuckDuckGo(url: URL, outgoing: Outgoing): Promise<Found[]> {
  const received = await exchange(url, outgoing)
  const page = parseHtml((await bodyText(received)) ?? '')
  const results = all(page, '.result').filter(({ classList }) => !classList.contains('result--ad'))

  if (received.status !== 200 || (results.length === 0 && !page.querySelector('.no-results'))) {
    throw refusal(
      `DuckDuckGo gave no page of results (status ${received.status}). It limits searches by programs. Try again later, or have the user set BRAVE_SEARCH_API_KEY.`,
    )
  }
  return results.flatMap((result) => {
    const link = result.querySelector('a.result__a')
    const href = link?.getAttribute('href')
    if (!href || !URL.canParse(href, url)) return []
    // A link may lead through DuckDuckGo, with its target in this parameter.
    const target = new URL(href, url).searchParams.get('uddg') ?? href
    const snippet = wordsOf(result.querySelector('.result__snippet'))
    return { title: wordsOf(link), url: target, snippet }
  })
}
