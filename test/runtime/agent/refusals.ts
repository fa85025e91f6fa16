export const warnings = async (rows) =>
  (await rows('runtimeWarnings')).map(({ message }) => message)

export const has = ({ body }, text) => JSON.stringify(body).includes(text)

/** A service that refuses each request with this text in it. */
export const refusing =
  (text, message, otherwise = () => 'Ok.', status = 400) =>
  (request) =>
    has(request, text) ? { status, message } : otherwise(request)
