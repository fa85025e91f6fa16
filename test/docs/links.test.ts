import { existsSync, readdirSync } from 'node:fs'
import { join, posix } from 'node:path'
import { expect, test } from 'vitest'
import { manual, pages, readDoc } from '../support/docs.js'
import { root } from '../support/folders.js'

const proseOf = (page) => readDoc(page).replace(/^```[^]*?^```/gm, '')

function linksIn(page) {
  return [...proseOf(page).matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)/g)].map(
    ([, path, anchor]) => ({
      page,
      target: path ? posix.join(posix.dirname(page), path) : page,
      anchor,
    }),
  )
}

/** As GitHub makes them. */
function anchorsIn(page) {
  return [...proseOf(page).matchAll(/^#+ (.*)/gm)].map(([, heading]) =>
    heading
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  )
}

test('every link leads to a file, and to a heading if it names one', () => {
  const links = pages.flatMap(linksIn)
  const isBroken = ({ target, anchor }) =>
    !existsSync(join(root, target)) || (anchor && !anchorsIn(target).includes(anchor))

  expect(links.filter(({ anchor }) => anchor).length).toBeGreaterThan(50)
  expect(links.filter(isBroken)).toEqual([])
})

test.each(['docs/architecture.md', 'CONTRIBUTING.md'])(
  'every source file in %s is there',
  (page) => {
    const files = ['support', 'protocol', 'runtime', 'client', 'test'].flatMap((folder) =>
      readdirSync(join(root, folder), { recursive: true }).map((path) =>
        `/${folder}/${path}`.replaceAll('\\', '/'),
      ),
    )
    const named = readDoc(page).match(/([\w-]+\/)+[\w.-]+\.ts\b/g)
    expect(named.length).toBeGreaterThan(5)
    expect(named.filter((name) => !files.some((file) => file.endsWith(`/${name}`)))).toEqual([])
  },
)

test('the README links every page of the manual', () => {
  const linked = linksIn('README.md').map(({ target }) => target)
  expect(manual.filter((page) => !linked.includes(page))).toEqual([])
})
