import { expect, test } from 'vitest'
import { proxyFor } from '../../../runtime/network/proxy-settings.js'

// These are pure functions: no test here opens a connection.

const both = { HTTP_PROXY: 'http://plain.test:1', HTTPS_PROXY: 'http://secure.test:2' }
const chosen = (url, env) => proxyFor(new URL(url), env)?.url.origin

test.each([
  ['http://a.test', both, 'http://plain.test:1'],
  ['https://a.test', both, 'http://secure.test:2'],
  ['https://a.test', { HTTP_PROXY: both.HTTP_PROXY }, undefined],
  ['https://a.test', { ...both, https_proxy: 'http://small.test' }, 'http://small.test'],
  ['https://a.test', { ...both, https_proxy: '' }, 'http://secure.test:2'],
  ['http://a.test', { http_proxy: 'bare.test:3128' }, 'http://bare.test:3128'],
  ['http://a.test', { http_proxy: ' "HTTPS://quoted.test/"\r' }, 'https://quoted.test'],
  ['http://localhost:1', both, undefined],
  ['http://127.0.0.1:1', both, undefined],
  ['https://[::1]:1', both, undefined],
  ['http://127.0.0.2', both, 'http://plain.test:1'],
  ['http://app.localhost', both, 'http://plain.test:1'],
  ['http://localhost', { HTTP_PROXY: 'no good' }, undefined],
])('%s with %j goes by %s', (url, env, expected) => {
  expect(chosen(url, env)).toBe(expected)
})

test.each([
  ['*', 'http://a.test', true],
  ['a.test', 'http://a.test', true],
  ['a.test', 'http://b.a.test', true],
  ['a.test', 'http://ba.test', false],
  ['.a.test', 'http://a.test', true],
  ['*.a.test', 'http://b.a.test', true],
  ['x.test, A.TEST.  y.test,', 'http://a.test.', true],
  ['https://a.test/', 'https://a.test', true],
  ['a.test:443', 'https://a.test', true],
  ['a.test:443', 'http://a.test', false],
  ['10.1.2.3', 'http://10.1.2.3:81', true],
  ['10.1.0.0/16', 'http://10.1.2.3', true],
  ['10.1.0.0/16,fd00::/8', 'http://10.2.2.3', false],
  ['10.1.0.0/16', 'http://a.test', false],
  ['10.1.0.0/99', 'http://10.1.0.0', false],
  ['fd00::/8', 'http://[fd00::1]', true],
  ['fd00:0::1', 'http://[fd00::1]', true],
  ['[fd00::1]:81', 'http://[fd00::1]:82', false],
  [',.,<local>', 'http://a.test', false],
])('NO_PROXY=%s covers %s: %s', (list, url, isDirect) => {
  expect(chosen(url, { ...both, NO_PROXY: list }) === undefined).toBe(isDirect)
  expect(chosen(url, { ...both, no_proxy: list }) === undefined).toBe(isDirect)
})

test.each([
  ['me:p%2Fw%C3%A9', 'me:p/wé'],
  ['me:p@ss é', 'me:p@ss é'],
  ['me:100%', 'me:100%'],
  ['CORP\\me:pass\\word', 'CORP\\me:pass\\word'],
  ['token', 'token:'],
])('the credentials %s are sent as %s', (written, meant) => {
  const proxy = proxyFor(new URL('http://a.test'), { HTTP_PROXY: `http://${written}@proxy.test` })
  expect(proxy.authorization).toBe(`Basic ${Buffer.from(meant).toString('base64')}`)
  expect(proxy.url.href).toBe('http://proxy.test/')
})

test.each([
  ['socks5://me:hunter2@proxy.test', 'names a SOCKS proxy'],
  ['ftp://me:hunter2@proxy.test', 'is not the URL of an HTTP proxy'],
  ['http://me:hunter2@proxy.test:port', 'is not the URL of an HTTP proxy'],
  ['http://me:12/hunter2@proxy.test', 'is not the URL of an HTTP proxy'],
  ['http://me:#hunter2@proxy.test', 'is not the URL of an HTTP proxy'],
  ['http://me:hunter2', 'is not the URL of an HTTP proxy'],
])('%s is refused by the name of its variable, and is not shown', (value, cause) => {
  const choose = () => chosen('https://a.test', { https_proxy: value })
  expect(choose).toThrow(`https_proxy ${cause}`)
  expect(choose).not.toThrow('hunter2')
})
