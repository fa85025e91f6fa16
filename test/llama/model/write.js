// A Llama model of one layer, with seeded random weights and the planted `transitions`.
// `node test/llama/model/write.js tiny.gguf` writes it, to try a server by hand.
import { readFileSync, writeFileSync } from 'node:fs'
import { fileURLToPath } from 'node:url'
import { encodeGguf } from './gguf.js'
import { closers, END, transitions } from './transitions.js'

const WIDTH = 64
const SEED = 1

const kinds = { normal: 1, unknown: 2, control: 3, userDefined: 4, byte: 6 }

const times = (length, make) => Array.from({ length }, (_, index) => make(index))

/**
 * A SentencePiece vocabulary of letters and their pairs. English comes to about two characters a
 * token, so a prompt is twice as long as Wakelog estimates, as code or figures are for a real model.
 */
function createVocabulary() {
  const vocabulary = new Map([
    ['<unk>', kinds.unknown],
    ['<s>', kinds.control],
  ])
  for (let byte = 0; byte < 256; byte++) {
    vocabulary.set(`<0x${byte.toString(16).toUpperCase().padStart(2, '0')}>`, kinds.byte)
  }
  const letters = [...'abcdefghijklmnopqrstuvwxyz']
  const pairs = [...letters, '▁'].flatMap((first) => letters.map((second) => first + second))
  const printable = times(94, (index) => String.fromCharCode(33 + index))
  for (const piece of ['▁', ...printable, ...pairs]) vocabulary.set(piece, kinds.normal)

  // The tokenizer finds control and user-defined tokens whole, wherever their text stands.
  const planted = transitions.flatMap(({ after, prefer }) => [...after, ...prefer.flat()])
  for (const token of ['<|im_start|>', ...planted]) {
    if (vocabulary.has(token)) continue
    vocabulary.set(token, token.includes('<|im_') ? kinds.control : kinds.userDefined)
  }
  return vocabulary
}

/** Numbers between -1 and 1, from the Park-Miller generator. */
function seededRandom(state) {
  const modulus = 2 ** 31 - 1
  return () => ((state = (state * 48271) % modulus) / modulus) * 2 - 1
}

/** The logit that a list of preferences gives a token. A gap of 10 leaves the sampler no choice. */
function logitIn(preferences, token, lowest) {
  const rank = preferences.findIndex((group) => [group].flat().includes(token))
  return rank < 0 ? 0 : lowest + 10 * (preferences.length - rank)
}

/**
 * Each transition has one dimension of the embedding, which is set for the tokens that it comes
 * after, and one more is set for all other tokens. The layer's weights are too small to drown that
 * dimension, so the output matrix can turn it into the logits of the preferred tokens.
 */
function createTensors(vocabulary) {
  const random = seededRandom(SEED)
  const noise = () => random() * 0.02
  const matrix = () => times(WIDTH, () => times(WIDTH, noise))
  const ones = times(WIDTH, () => 1)

  const embedding = (token) => {
    const found = transitions.findIndex(({ after }) => after.includes(token))
    const own = found < 0 ? transitions.length : found
    return times(WIDTH, (index) => (index === own ? Math.sqrt(WIDTH) : noise()))
  }
  const output = (token) =>
    times(WIDTH, (index) => {
      if (index > transitions.length) return noise()
      // Left to chance, the model writes plain pieces, never half a character or a marker.
      const byChance = vocabulary.get(token) === kinds.normal ? 0 : -20
      const logit =
        logitIn(transitions[index]?.prefer ?? [], token, 100) ||
        logitIn(closers, token, 10) ||
        byChance
      return logit / Math.sqrt(WIDTH) + noise()
    })

  const tokens = [...vocabulary.keys()]
  const layer = ['attn_q', 'attn_k', 'attn_v', 'attn_output', 'ffn_gate', 'ffn_up', 'ffn_down']
  return {
    'token_embd.weight': tokens.map(embedding),
    'blk.0.attn_norm.weight': ones,
    'blk.0.ffn_norm.weight': ones,
    ...Object.fromEntries(layer.map((name) => [`blk.0.${name}.weight`, matrix()])),
    'output_norm.weight': ones,
    'output.weight': tokens.map(output),
  }
}

export function writeModel(path) {
  const vocabulary = createVocabulary()
  const tokens = [...vocabulary.keys()]
  const template = readFileSync(new URL('template.jinja', import.meta.url), 'utf8')
  const metadata = {
    'general.architecture': ['string', 'llama'],
    'general.name': ['string', 'tiny'],
    'general.file_type': ['uint32', 0],
    'llama.context_length': ['uint32', 131_072],
    'llama.embedding_length': ['uint32', WIDTH],
    'llama.feed_forward_length': ['uint32', WIDTH],
    'llama.block_count': ['uint32', 1],
    'llama.attention.head_count': ['uint32', 1],
    'llama.attention.head_count_kv': ['uint32', 1],
    'llama.attention.layer_norm_rms_epsilon': ['float32', 1e-5],
    'tokenizer.ggml.model': ['string', 'llama'],
    'tokenizer.ggml.tokens': ['string', tokens],
    'tokenizer.ggml.scores': ['float32', tokens.map(() => 0)],
    'tokenizer.ggml.token_type': ['int32', [...vocabulary.values()]],
    'tokenizer.ggml.unknown_token_id': ['uint32', tokens.indexOf('<unk>')],
    'tokenizer.ggml.bos_token_id': ['uint32', tokens.indexOf('<s>')],
    'tokenizer.ggml.eos_token_id': ['uint32', tokens.indexOf(END)],
    'tokenizer.ggml.add_bos_token': ['bool', false],
    'tokenizer.ggml.add_space_prefix': ['bool', false],
    'tokenizer.chat_template': ['string', template],
  }
  writeFileSync(path, encodeGguf(metadata, createTensors(vocabulary)))
}

if (process.argv[1] === fileURLToPath(import.meta.url)) writeModel(process.argv[2] ?? 'tiny.gguf')
