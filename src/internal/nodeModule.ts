/** Finds a module of Node at run time, where there is one. An import would end up in browser bundles. */

interface Modules {
  readonly "node:crypto": { readonly hash?: (algorithm: string, text: string) => string }
  readonly "node:zlib": {
    readonly gzipSync: (bytes: Uint8Array) => Uint8Array
    readonly gunzipSync: (bytes: Uint8Array, options: { readonly maxOutputLength: number }) => Uint8Array
  }
  readonly "node:buffer": {
    readonly Buffer: { from(source: Uint8Array | string, encoding?: string): Uint8Array & Printable }
  }
}

interface Printable {
  toString(encoding: string): string
}

interface Host {
  readonly process?: {
    readonly getBuiltinModule?: <Name extends keyof Modules>(name: Name) => Modules[Name] | undefined
  }
}

/** Gives `undefined` in a runtime that lacks the module. */
export const nodeModule = <Name extends keyof Modules>(name: Name): Modules[Name] | undefined =>
  (globalThis as Host).process?.getBuiltinModule?.(name)
