// Writes version 3 of GGUF, llama.cpp's file format: a header, typed metadata, a table of tensors,
// and their data. All numbers are little-endian.

const VERSION = 3
const ALIGNMENT = 32
const ARRAY = 9
const TENSOR_OF_FLOAT32 = 0

const scalar = (size, method) => (value) => {
  const bytes = Buffer.alloc(size)
  bytes[method](value)
  return bytes
}
const uint32 = scalar(4, 'writeUInt32LE')
const float32 = scalar(4, 'writeFloatLE')
const uint64 = (value) => scalar(8, 'writeBigUInt64LE')(BigInt(value))
const string = (text) => Buffer.concat([uint64(Buffer.byteLength(text)), Buffer.from(text)])

const types = {
  uint32: { id: 4, encode: uint32 },
  int32: { id: 5, encode: scalar(4, 'writeInt32LE') },
  float32: { id: 6, encode: float32 },
  bool: { id: 7, encode: (value) => Buffer.of(Number(value)) },
  string: { id: 8, encode: string },
}

function encodeValue(type, value) {
  const { id, encode } = types[type]
  return Array.isArray(value)
    ? [uint32(ARRAY), uint32(id), uint64(value.length), ...value.map(encode)]
    : [uint32(id), encode(value)]
}

function aligned(parts) {
  const length = parts.reduce((sum, part) => sum + part.length, 0)
  return Buffer.concat(parts, Math.ceil(length / ALIGNMENT) * ALIGNMENT)
}

/**
 * `metadata` maps a key to `[type, value]`, where the value may be a list. `tensors` maps a name to
 * a vector, or to a matrix as a list of rows.
 */
export function encodeGguf(metadata, tensors) {
  const head = [
    Buffer.from('GGUF'),
    uint32(VERSION),
    uint64(Object.keys(tensors).length),
    uint64(Object.keys(metadata).length),
  ]
  for (const [key, [type, value]] of Object.entries(metadata)) {
    head.push(string(key), ...encodeValue(type, value))
  }

  const data = []
  let offset = 0
  for (const [name, values] of Object.entries(tensors)) {
    // A shape begins with the dimension that is contiguous in memory.
    const shape = Array.isArray(values[0]) ? [values[0].length, values.length] : [values.length]
    head.push(string(name), uint32(shape.length), ...shape.map(uint64))
    head.push(uint32(TENSOR_OF_FLOAT32), uint64(offset))
    data.push(aligned(values.flat().map(float32)))
    offset += data.at(-1).length
  }
  return Buffer.concat([aligned(head), ...data])
}
