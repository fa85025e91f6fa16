/** The `version` of package.json, for code that cannot read files. A test keeps the two equal. */
export const VERSION = '0.1.0'
