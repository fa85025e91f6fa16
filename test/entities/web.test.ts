import { gzipSync } from 'node:zlib'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { createFetchUrlTool, createWebSearchTool } from 'wakelog/tools'
import { call, pdfOf, png, redirect, startBuiltins, startSite, use } from './support.js'

const typed = (type, body, headers = {}) => ({
  body,
  headers: { 'content-type': type, ...headers },
})

async function fetching(answer, options = {}) {
  const site = await startSite(answer)
  const tool = createFetchUrlTool({ allowPrivate: [site.host], ...options })
  return {
    site,
    get: (path = '/', rest?, signal?) => use(tool, { url: site.url + path, ...rest }, signal),
  }
}

describe('fetch_url', () => {
  test('gives the main part of a page as Markdown', async () => {
    const { get, site } = await fetching(() =>
      typed(
        'text/html',
        `<title>Tea &amp; more</title><style>p{}</style><nav>Menu</nav><main><h2>Kinds</h2>
        <script>run()</script><p hidden>No</p><p>See <a href="green?a=1">green</a>.<img src="data:image/png;base64,AAAA"></p>
        <table><thead><tr><th>Tea</th><th>A|B</th></tr></thead><tr><td></td><td>80</td></tr></table>
        <pre>a *  b\n c</pre></main><footer>Legal</footer>`,
      ),
    )
    expect(await get('/tea/')).toBe(
      `# Tea & more\n\n## Kinds\n\nSee [green](${site.url}/tea/green?a=1).\n\n| Tea | A\\|B |\n| --- | --- |\n|  | 80 |\n\n\`\`\`\na *  b\n c\n\`\`\``,
    )
  })

  test('reads charsets, compression, JSON, PDFs and images', async () => {
    const pages = {
      '/header': typed('text/html; charset=ISO-8859-1', Buffer.from('<p>caf\xe9 \x80', 'latin1')),
      '/meta': typed(
        'text/html',
        Buffer.from('<meta charset="windows-1251"><p>\xe4\xe0', 'latin1'),
      ),
      '/gzip': typed('application/json', gzipSync('{"a":"<b>"}'), { 'content-encoding': 'gzip' }),
      '/pdf': typed('application/octet-stream', pdfOf(['Hello'])),
      '/png': typed('image/png', png),
      '/zip': typed('application/zip', Buffer.from([80, 75, 3, 4, 0, 0, 0])),
      '/gone': { status: 404, body: 'Not here' },
    }
    const { get } = await fetching(({ url }) => pages[url])
    expect(
      await Promise.all(['/header', '/meta', '/gzip', '/pdf', '/png'].map((path) => get(path))),
    ).toEqual(['café €', 'да', '{"a":"<b>"}', '[Page 1 of 1]\nHello', '[image/png]'])
    await expect(get('/zip')).rejects.toThrow('is binary, of type application/zip')
    await expect(get('/gone')).rejects.toThrow('status 404.\nNot here')
  })

  test('stops reading a body with no end, and gives a long text in pages', async () => {
    const { get } = await fetching((_, response) => void response.write('é'.repeat(100_000)), {
      maxBytes: 100_001,
    })
    expect(await get()).toMatch(/^é{40000}\n.*the offset 40000.\]\n\[Only the first 100001 bytes/)
    expect(await get('/', { offset: 40_000 })).toMatch(/^é{10000}\n\[Only/)
  })

  test('a page that is nested too deeply for Markdown still gives its words, or a reason', async () => {
    const { get } = await fetching(() => typed('text/html', `${'<span>'.repeat(6000)}Deep`))
    expect(await get().catch(({ message }) => message)).toMatch(/^Deep$|too deeply nested/)
  })

  test('refuses loopback by default, however it is written, before it connects', async () => {
    const site = await startSite(() => 'Private')
    const hosts = ['127.0.0.1', 'localhost', '2130706433', '0x7f.1', '[::ffff:127.0.0.1]']
    for (const host of hosts) {
      const fetched = use(createFetchUrlTool(), { url: `http://${host}:${site.port}/` })
      await expect(fetched).rejects.toThrow('is a private address')
    }
    expect(site.requests).toEqual([])

    const tool = createFetchUrlTool({ allowPrivate: ['127.0.0.1/32'] })
    expect(await use(tool, { url: `http://localhost:${site.port}/` })).toBe('Private')
  })

  test('holds each redirect to the rule', async () => {
    const other = await startSite(() => 'Private')
    const pages = {
      '/near': redirect('/end'),
      '/end': 'Here',
      '/address': redirect(other.url),
      '/name': redirect(`http://localhost:${other.port}`, 307),
      '/file': redirect('file:///nothing'),
      '/round': redirect('/round'),
    }
    const { get, site } = await fetching(({ url }) => pages[url])
    expect(await get('/near')).toBe(`[Redirected to ${site.url}/end]\nHere`)
    await expect(get('/address')).rejects.toThrow('is a private address')
    await expect(get('/name')).rejects.toThrow('is a private address')
    await expect(get('/file')).rejects.toThrow('begins with http')
    await expect(get('/round')).rejects.toThrow('more than 10 times')
    expect(other.requests).toEqual([])
  })

  test('ends with its signal, and names a broken connection', async () => {
    const controller = new AbortController()
    const { get } = await fetching(({ url }, response) =>
      url === '/broken' ? void response.destroy() : controller.abort(new Error('Enough')),
    )
    await expect(get('/', {}, controller.signal)).rejects.toThrow('Enough')
    await expect(get('/broken')).rejects.toThrow(/The request to 127.* failed: other side closed/)
  })
})

describe('web_search', () => {
  const results = [
    { title: 'Tea &amp; cake', url: 'https://a.example/', description: '<strong>Hot</strong>' },
  ]
  const page = `<div class="result result--ad"><a class="result__a" href="https://ad.example">Buy</a></div>
    <div class="result"><h2><a class="result__a" href="//duckduckgo.com/l/?uddg=https%3A%2F%2Fb.example%2F%3Fa%3D1&amp;rut=1">B&#x27;s</a></h2>
    <a class="result__snippet">Green <b>tea</b></a></div>
    <div class="result"><a class="result__a" href="https://c.example/">C</a></div>`

  async function searching(answer) {
    const site = await startSite(answer)
    const search = { braveUrl: `${site.url}/brave`, duckDuckGoUrl: `${site.url}/duck` }
    const find = (query, options?, rest?) =>
      use(createWebSearchTool({ ...search, ...options }), { query, ...rest })
    return { site, search, find }
  }

  test('asks Brave if there is a key, and DuckDuckGo if not', async () => {
    const { site, find } = await searching(({ url }) =>
      url.startsWith('/brave') ? JSON.stringify({ web: { results } }) : page,
    )
    expect(await find('tea & é')).toBe(
      "1. B's\nhttps://b.example/?a=1\nGreen tea\n\n2. C\nhttps://c.example/",
    )
    onTestFinished(() => void vi.unstubAllEnvs())
    vi.stubEnv('BRAVE_SEARCH_API_KEY', 'brave-key\n')
    expect(await find('tea', {}, { count: 3 })).toBe('1. Tea & cake\nhttps://a.example/\nHot')

    expect(site.requests.map(({ url, headers }) => [url, headers['x-subscription-token']])).toEqual(
      [
        ['/duck?q=tea+%26+%C3%A9', undefined],
        ['/brave?q=tea&count=3', 'brave-key'],
      ],
    )
  })

  test('tells a search with no results from one that was refused', async () => {
    const answers = [
      '<div class="no-results">No results.</div>',
      { status: 202, body: '<div class="anomaly-modal"></div>' },
      '{}',
      { status: 422, body: 'brave-key is wrong' },
    ]
    const { find } = await searching(() => answers.shift())
    expect(await find('a')).toBe('Nothing was found.')
    await expect(find('a')).rejects.toThrow('set BRAVE_SEARCH_API_KEY')
    expect(await find('a', { braveApiKey: 'brave-key' })).toBe('Nothing was found.')
    await expect(find('a', { braveApiKey: 'brave-key' })).rejects.toThrow(
      /^Brave Search answered with status 422. Its key may be wrong.$/,
    )
  })

  test('is also brave_search, to a model and to a rule', async () => {
    const { search } = await searching(() => page)
    const { say, results } = await startBuiltins(
      [call('brave_search', { query: 'tea' }), call('web_search', { query: 'no' }), 'Done.'],
      {
        search,
        permissions: { rules: [{ tool: 'brave_search', args: { query: 'no' }, action: 'deny' }] },
      },
    )
    await say('Go')
    expect(await results()).toEqual([
      expect.stringContaining('b.example'),
      expect.stringContaining('denied'),
    ])
  })
})
