import { expect, test } from 'vitest'
import { createFetchUrlTool, isPublicAddress, mayConnect } from 'wakelog/tools'

// These are pure functions: no test here opens a connection.

test.each([
  ...['0.0.0.0', '0.1.2.3', '127.0.0.1', '127.255.0.1', '10.0.0.1', '172.16.0.1', '172.31.255.255'],
  ...['192.168.1.1', '169.254.169.254', '100.64.0.1', '192.0.0.1', '198.18.0.1', '224.0.0.1'],
  ...['240.0.0.1', '255.255.255.255', '::', '::1', 'fe80::1', 'fe80::1%eth0', 'fd00::1', 'fec0::1'],
  ...['ff02::1', '::ffff:127.0.0.1', '::ffff:a00:1', '::7f00:1', '64:ff9b::a00:1', '64:ff9b:1::1'],
  ...['2002:7f00:1::', '2001::1', '2001:db8::1', 'example.com', '', '0x8.8.8.8'],
])('%j is not public', (address) => {
  expect(isPublicAddress(address)).toBe(false)
})

test.each([
  '8.8.8.8',
  '172.32.0.1',
  '100.128.0.1',
  '2606:4700::1',
  '::ffff:8.8.8.8',
  '64:ff9b::808:808',
])('%j is public', (address) => {
  expect(isPublicAddress(address)).toBe(true)
})

test.each([
  ['http://wiki.internal', '10.0.0.1', undefined, false],
  ['http://wiki.internal', '10.0.0.1', true, true],
  ['http://wiki.internal.', '10.0.0.1', ['WIKI.internal'], true],
  ['http://wiki.internal', '10.0.0.1', ['*.internal'], true],
  ['http://notinternal', '10.0.0.1', ['*.internal'], false],
  ['http://wiki.internal.example', '10.0.0.1', ['wiki.internal'], false],
  ['http://localhost:3000', '127.0.0.1', ['localhost:3000'], true],
  ['http://localhost:4437', '127.0.0.1', ['localhost:3000'], false],
  ['https://wiki.internal', '10.0.0.1', ['wiki.internal:443'], true],
  ['http://wiki.internal', '10.1.2.3', ['10.1.0.0/16'], true],
  ['http://wiki.internal', '::ffff:10.1.2.3', ['10.1.0.0/16'], true],
  ['http://wiki.internal', '10.2.2.3', ['10.1.0.0/16', 'fd00::/8'], false],
  ['http://[::1]:80', '::1', ['::1'], true],
  ['http://[::1]:81', '::1', ['[::1]:80'], false],
])('%s at %s, allowing %j: %s', (url, address, allowed, expected) => {
  expect(mayConnect(new URL(url), address, allowed)).toBe(expected)
})

test('an entry that could match nothing is refused', () => {
  expect(() => createFetchUrlTool({ allowPrivate: ['http://localhost:3000'] })).toThrow(
    'Give a host',
  )
})
