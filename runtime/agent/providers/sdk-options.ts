/** The loop retries, keeps the time and reports errors, so the SDKs do none of that. */
export const sdkOptions = { maxRetries: 0, timeout: 2 ** 31 - 1, logLevel: 'off' } as const
