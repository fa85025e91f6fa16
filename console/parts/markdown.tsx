/** Renders a model's Markdown. HTML in it stays text, and nothing in it is loaded. */
import { memo, useDeferredValue, type ComponentProps } from 'react'
import ReactMarkdown, { type Components } from 'react-markdown'
import remarkGfm from 'remark-gfm'

const plugins = [remarkGfm]

/** An image is a link, since fetching one would tell its host what the model put in the address. */
const components: Components = {
  a: ({ href, children }) => <Link href={href}>{children}</Link>,
  img: ({ src, alt }) => <Link href={src}>Image: {alt || src}</Link>,
}

export function Markdown({ text }: { text: string }) {
  // While a long text streams, parsing may fall behind without holding up the page.
  return <Parsed text={useDeferredValue(text)} />
}

const Parsed = memo(function Parsed({ text }: { text: string }) {
  return (
    <div className="markdown">
      <ReactMarkdown remarkPlugins={plugins} components={components}>
        {text}
      </ReactMarkdown>
    </div>
  )
})

/** Only an address of the web, or of mail, becomes a link. */
export function Link({ href = '', ...props }: ComponentProps<'a'>) {
  if (!/^(https?:\/\/|mailto:)/i.test(href)) return <span>{props.children}</span>
  return <a href={href} title={href} target="_blank" rel="noreferrer" {...props} />
}
