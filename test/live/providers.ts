/**
 * The built-in providers that take a key, by the prefix of their variables. `model` is for those
 * that have no default, and it must be one that thinks and calls tools.
 */
export const providers = [
  { provider: 'anthropic', prefix: 'ANTHROPIC' },
  { provider: 'openai', prefix: 'OPENAI' },
  { provider: 'openrouter', prefix: 'OPENROUTER', model: 'anthropic/claude-sonnet-5.5' },
  { provider: 'google', prefix: 'GEMINI', model: 'gemini-3.5-flash' },
]
