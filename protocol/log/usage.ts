import type { Usage } from './models.js'

export function addUsage(...usages: (Partial<Usage> | undefined)[]): Usage {
  const sum = (field: keyof Usage) =>
    usages.reduce((total, each) => total + (each?.[field] ?? 0), 0)
  return {
    inputTokens: sum('inputTokens'),
    outputTokens: sum('outputTokens'),
    cacheReadTokens: sum('cacheReadTokens'),
    cacheWriteTokens: sum('cacheWriteTokens'),
  }
}
