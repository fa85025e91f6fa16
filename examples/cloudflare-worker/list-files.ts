/** The tool as the model sees it. The Worker and the runner share this much. */
export const listFiles = {
  name: 'list_files',
  description: "Lists the files at the top of the project's folder.",
  parameters: { type: 'object', properties: {} },
} as const
