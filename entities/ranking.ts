/** Search by words, ranked with BM25. It runs here and not in a store, so all stores rank alike. */

/** Scripts that put no spaces between words. */
const UNSPACED = /[\p{sc=Han}\p{sc=Hiragana}\p{sc=Katakana}\p{sc=Thai}\p{sc=Lao}\p{sc=Khmer}]/u

const STOP_WORDS = new Set(
  'a an and are as at be by do does for from how i in is it of on or that the to was what with'.split(
    ' ',
  ),
)

let segmenter: Intl.Segmenter | undefined

function wordsOf(text: string): string[] {
  const plain = text
    .replace(/(\p{Ll})(\p{Lu})/gu, '$1 $2')
    .normalize('NFKD')
    .replace(/[\u0300-\u036f]/g, '')
    .normalize('NFC')
    .toLowerCase()
  return (plain.match(/[\p{L}\p{N}\p{M}]+/gu) ?? []).flatMap((word) => {
    if (!UNSPACED.test(word)) return word
    segmenter ??= new Intl.Segmenter(undefined, { granularity: 'word' })
    return Array.from(segmenter.segment(word), ({ segment }) => segment)
  })
}

/** The items that share a word with the query, best first. Equal ones keep their order. */
export async function rank<Item>(
  items: readonly Item[],
  textOf: (item: Item) => string,
  query: string,
): Promise<{ item: Item; score: number }[]> {
  const [{ default: MiniSearch }, { stemmer }] = await Promise.all([
    import('minisearch'),
    import('stemmer'),
  ])
  // A name such as GitHub is found by its parts, and as one word.
  const tokenize = (text: string) => {
    const joined = text.match(/\p{L}*\p{Ll}\p{Lu}\p{L}*/gu) ?? []
    return [...wordsOf(text), ...joined.flatMap((word) => wordsOf(word.toLowerCase()))]
  }
  const index = new MiniSearch<{ id: number; text: string }>({
    fields: ['text'],
    tokenize,
    processTerm: (word) => (STOP_WORDS.has(word) ? null : stemmer(word)),
  })
  // Indexing in chunks yields to the event loop, so that other entities are not held up.
  const documents = items.map((item, id) => ({ id, text: textOf(item) }))
  await index.addAllAsync(documents, { chunkSize: 500 })

  return index
    .search(query, { prefix: (word) => word.length >= 4 })
    .sort((a, b) => b.score - a.score || Number(a.id) - Number(b.id))
    .map(({ id, score }) => ({ item: items[Number(id)] as Item, score }))
}
