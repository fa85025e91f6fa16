import { defineTool, type AgentTool, type Duration } from '../../../runtime/authoring.js'
import { checkOptions } from '../../options.js'
import { parameters, refusal, text, textResult, whole } from '../calls.js'
import { imageResult, mediaTypeOf, pdfText } from '../media.js'
import { clip, pageOf } from '../text.js'
import { checkHosts, type Allowed } from './address-rule.js'
import { toMarkdown } from './html.js'
import { bodyText, download, parseUrl, type Received } from './request.js'

/** What `fetch_url` may fetch. */
export interface FetchOptions {
  /** Private addresses that may be reached. By default none may. */
  allowPrivate?: Allowed
  /** How much of a body is read. The default is 10 MiB. */
  maxBytes?: number
  /** The default is 30 seconds. */
  timeout?: Duration
}

const headers = { accept: 'text/markdown, text/html;q=0.9, */*;q=0.8' }

/** `fetch_url`: a page as Markdown, or a text, a PDF or an image. */
export function createFetchUrlTool(options: FetchOptions = {}): AgentTool {
  checkOptions('fetch', options, {
    allowPrivate: ['flag', 'texts'],
    maxBytes: 'count',
    timeout: 'duration',
  })
  const { allowPrivate: allowed, maxBytes = 10 * 2 ** 20, timeout = '30s' } = options
  checkHosts('fetch.allowPrivate', allowed)

  return defineTool({
    name: 'fetch_url',
    label: 'Fetch a URL',
    description:
      'Fetches a web page and gives it as Markdown. It also reads text, JSON, PDFs and images. It runs no scripts.',
    parameters: parameters(
      {
        url: text('It begins with http:// or https://.'),
        offset: whole('For a long text: the character to go on from.', 0),
        pages: text('For a PDF: a page or a range, such as 3-7.'),
      },
      'url',
    ),
    retrySafe: true,
    concurrencySafe: true,
    timeout,

    async execute(_id, params, signal) {
      const start = parseUrl(params.url)
      const received = await download(start, () => ({ headers, signal, allowed, maxBytes }))
      const { url, status, bytes, isCut } = received
      const details = { url: url.href, status }
      if (status >= 300) {
        const said = clip((await readable(received)) ?? '', 1000)
        return textResult(`${url.href} answered with status ${status}.\n${said}`, details, true)
      }

      const type = mediaTypeOf(bytes)
      if (type && isCut) throw refusal(`${url.href} has more than the limit of ${maxBytes} bytes.`)
      if (type?.startsWith('image/')) return { ...imageResult(url.href, bytes, type), details }

      const content = type ? await pdfText(url.href, bytes, params.pages) : await readable(received)
      if (content === undefined) {
        throw refusal(`${url.href} is binary, of type ${received.headers.get('content-type')}.`)
      }
      const lines = [
        url.href !== start.href && `[Redirected to ${url.href}]`,
        pageOf(content, params.offset) || '[The page has no text.]',
        isCut && `[Only the first ${maxBytes} bytes were fetched.]`,
      ]
      return textResult(lines.filter(Boolean).join('\n'), details)
    },
  })
}

async function readable(received: Received): Promise<string | undefined> {
  const body = await bodyText(received)
  const type = received.headers.get('content-type')
  const isHtml = type ? /html/i.test(type) : /^\s*<(!doctype html|html)/i.test(body ?? '')
  return body && isHtml ? toMarkdown(body, received.url) : body
}
