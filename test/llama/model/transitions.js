// All that is planted in the tiny model's random weights: for some tokens, which token comes next.
// The model sees no further back than that, so whatever steers a reply must be the prompt's last
// token. The vocabulary therefore has tokens that span the end of a message and the start of the reply.

export const END = '<|im_end|>'

/** A message that ends with one of these gets that kind of reply. */
export const cues = { think: '[think]', read: '[read]', endless: '[endless]' }

/** The reply to a tool's result. */
export const AFTER_RESULT = 'The tool has answered.'

/** The call that `cues.read` brings, with no grammar to force it. It suits Horton's tool. */
export const READ_CALL = { name: 'read', args: { path: 'note.txt' } }

export const THOUGHT = 'Let me ponder'

const adjectives = ['Quiet', 'Green', 'Brave', 'Small']
const nouns = [' otters', ' rivers', ' clocks', ' lamps']
const verbs = [' wander', ' glow', ' listen', ' drift']
const names = ['maple', 'cedar', 'birch', 'aspen']

/** Any other reply is a sentence of this form. The random weights and the sampler pick its words. */
export const SENTENCE = [adjectives, nouns, verbs, ['\\.']]
  .map((words) => `(?:${words.join('|')})`)
  .join('')

const replyTo = (ending) => `${ending}${END}\n<|im_start|>assistant\n`

/** Each token of a step is followed by one of the next step. */
const chain = (...steps) =>
  steps.slice(1).map((next, index) => ({ after: [steps[index]].flat(), prefer: [next] }))

/**
 * `prefer` lists tokens, or groups of equally likely ones, with the best first. The later ones
 * matter where the server's grammar forbids the earlier.
 */
export const transitions = [
  // Under a JSON schema the reply opens with a brace. Chance might begin a thought that never ends.
  { after: [replyTo(''), '</think>'], prefer: [adjectives, '{'] },
  ...chain(adjectives, nouns, verbs, '.'),
  // Where a call is required the reply may not end, so one follows the sentence.
  { after: ['.'], prefer: [END, '<tool_call>'] },
  ...chain(replyTo('</tool_response>'), 'The tool', ' has answered', '.'),
  ...chain(replyTo(cues.think), '<think>', 'Let me', ' ponder', '</think>'),
  ...chain(
    replyTo(cues.read),
    '<tool_call>',
    `{"name": "${READ_CALL.name}", "arguments": `,
    '{"path": ',
    `"${READ_CALL.args.path}"}}`,
    '</tool_call>',
  ),
  { after: [replyTo(cues.endless), ' and on'], prefer: [' and on'] },
  // A string in JSON is one word long.
  { after: ['"'], prefer: [names] },
]

/** After any token, and behind the transitions: close what is open, so that JSON comes to an end. */
export const closers = [END, '"', ['}', ']'], '</tool_call>', ',']
