/** Images and PDFs, from a file or from the web. */
import type { ToolResult } from '../../runtime/authoring.js'
import { messageOf } from '../../protocol/errors.js'
import { refusal } from './calls.js'

/** The largest image. Its base64 is 5 MB, the most that providers take. */
const IMAGE_BYTES = 3_750_000
const PAGES_AT_ONCE = 20

const signatures = {
  'image/png': /^\x89PNG\r\n/,
  'image/jpeg': /^\xff\xd8\xff/,
  'image/gif': /^GIF8[79]a/,
  'image/webp': /^RIFF[^]{4}WEBP/,
  'application/pdf': /^%PDF-\d/,
}

/** Detects the type by magic bytes, since a provider rejects an image with a wrong media type. */
export function mediaTypeOf(bytes: Uint8Array): string | undefined {
  const start = String.fromCharCode(...bytes.subarray(0, 12))
  return Object.entries(signatures).find(([, signature]) => signature.test(start))?.[0]
}

export function imageResult(name: string, bytes: Uint8Array, mimeType: string): ToolResult {
  if (bytes.length > IMAGE_BYTES) {
    throw refusal(
      `${name} is an image of ${bytes.length} bytes, and a model takes ${IMAGE_BYTES} at most. Make a smaller copy.`,
    )
  }
  return { content: [{ type: 'image', mimeType, data: Buffer.from(bytes).toString('base64') }] }
}

/** The text of some pages. `pages` is `3` or `3-7`. */
export async function pdfText(name: string, bytes: Uint8Array, pages = '1-'): Promise<string> {
  const [, from, dash, to] = /^ *(\d+) *(-)? *(\d+)? *$/.exec(pages) ?? []
  const first = Number(from)
  const wanted = dash ? Number(to ?? Infinity) : first
  if (!(first >= 1 && wanted >= first)) throw refusal('Give the pages as 3, or as 3-7.')

  const { getDocumentProxy } = await import('unpdf')
  // The library takes over the buffer that it is given.
  const pdf = await getDocumentProxy(new Uint8Array(bytes), { verbosity: 0 }).catch((error) => {
    throw refusal(`${name} cannot be read as a PDF: ${messageOf(error)}`)
  })
  try {
    if (first > pdf.numPages) throw refusal(`${name} ends at page ${pdf.numPages}.`)
    const last = Math.min(wanted, pdf.numPages, first + PAGES_AT_ONCE - 1)
    const shown: string[] = []
    for (let number = first; number <= last; number++) {
      const { items } = await (await pdf.getPage(number)).getTextContent()
      const text = items.map((item) => ('str' in item ? item.str + (item.hasEOL ? '\n' : '') : ''))
      const content = text.join('').trim() || '[It has no text. It may be a scan.]'
      shown.push(`[Page ${number} of ${pdf.numPages}]\n${content}`)
    }
    if (last < Math.min(wanted, pdf.numPages))
      shown.push(`[For more, call again with the pages "${last + 1}-".]`)
    return shown.join('\n\n')
  } finally {
    await pdf.loadingTask.destroy()
  }
}
