export type Writable<Value> = { -readonly [Key in keyof Value]: Value[Key] }
