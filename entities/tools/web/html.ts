/** Converts HTML to Markdown for a model. */
import { createRequire } from 'node:module'
import { withCpuLimit } from '../time-limits.js'

const TOO_SLOW = 'The page is too large or too deeply nested to be read.'

const INVISIBLE = 'script, style, noscript, template, iframe, svg, canvas, nav, [hidden]'

export function parseHtml(html: string): Document {
  // The package declares its types under another name, so it cannot be imported.
  const domino = createRequire(import.meta.url)('@mixmark-io/domino') as {
    createDocument(html: string, force: boolean): Document
  }
  return withCpuLimit(TOO_SLOW, () => domino.createDocument(html, true))
}

export function all(root: ParentNode, selector: string): Element[] {
  return Array.from(root.querySelectorAll(selector))
}

export function wordsOf(node: Node | null | undefined): string {
  return (node?.textContent ?? '').replace(/\s+/g, ' ').trim()
}

/** The main part of a page, with whole URLs in its links. */
export async function toMarkdown(html: string, url: URL): Promise<string> {
  const document = parseHtml(html)
  const title = wordsOf(document.querySelector('title'))
  const base = absolute(document.querySelector('base')?.getAttribute('href') ?? '', url) ?? url

  const { default: Turndown } = await import('turndown')
  const turndown = new Turndown({ headingStyle: 'atx', codeBlockStyle: 'fenced' })
    .addRule('cell', {
      filter: ['th', 'td'],
      replacement: (content) => ` ${content.trim().replace(/\s+/g, ' ').replaceAll('|', '\\|')} |`,
    })
    .addRule('row', {
      filter: 'tr',
      replacement: (content, row) => `\n|${content}${ruleAfter(row)}`,
    })
    .addRule('rows', { filter: ['thead', 'tbody', 'tfoot'], replacement: (content) => content })
    .addRule('bare code', {
      filter: (node) => node.nodeName === 'PRE' && node.firstChild?.nodeName !== 'CODE',
      replacement: (_, node) => `\n\n\`\`\`\n${node.textContent}\n\`\`\`\n\n`,
    })

  const content = withCpuLimit(TOO_SLOW, () => {
    for (const element of all(document, INVISIBLE)) element.remove()
    // A cell with nothing in it would be left out, and shift those after it.
    for (const cell of all(document, 'th, td')) if (!cell.firstChild) cell.textContent = '\u200B'
    for (const name of ['href', 'src']) {
      for (const element of all(document, `[${name}]`)) {
        const target = absolute(element.getAttribute(name) ?? '', base)
        if (target) element.setAttribute(name, target.href)
        else element.removeAttribute(name)
      }
    }
    return document.querySelector('main') ?? document.body
  })

  let markdown: string
  try {
    markdown = withCpuLimit(TOO_SLOW, () => turndown.turndown(content)).replaceAll('\u200B', '')
  } catch {
    markdown = wordsOf(content)
  }
  return title && !markdown.startsWith('# ') ? `# ${title}\n\n${markdown}` : markdown
}

/** A link as an absolute URL, or undefined if a model could not follow it, as with `data:`. */
function absolute(link: string, base: URL): URL | undefined {
  const url = URL.canParse(link, base) ? new URL(link, base) : undefined
  return url && /^(https?|mailto):$/.test(url.protocol) ? url : undefined
}

/** Markdown has a line under the first row of a table. */
function ruleAfter(row: Element): string {
  const isFirst = !row.previousElementSibling && row.closest('table')?.querySelector('tr') === row
  return isFirst ? `\n|${' --- |'.repeat(row.children.length)}` : ''
}
