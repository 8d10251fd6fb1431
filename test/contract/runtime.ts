// Where the contract is running. A test that asks has met a difference that docs/known-limits.md lists.

export const inBrowser = "document" in globalThis
export const onBun = "Bun" in globalThis
export const onDeno = "Deno" in globalThis
export const onNode = !inBrowser && !onBun && !onDeno
