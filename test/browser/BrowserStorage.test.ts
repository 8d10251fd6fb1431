import { expect, it } from "@effect/vitest"
import { Effect, Layer } from "effect"
import { BrowserStorage } from "effect-networking/browser"

const failureOf = (options?) => Effect.flip(Layer.build(BrowserStorage.layer(options)))

it.scoped("outside a browser the module loads, and the Layer fails with what is missing", () =>
  Effect.gen(function* () {
    const error = yield* failureOf()
    expect(error).toMatchObject({ _tag: "SystemError", reason: "NotFound" })
    expect(error.message).toMatch(/lacks .*IndexedDB/)
  })
)

it.scoped("a bad database name is a ConfigError that names the option", () =>
  Effect.gen(function* () {
    for (const database of ["", 1, {}]) {
      expect(yield* failureOf({ database })).toMatchObject({ _op: "InvalidData", path: ["database"] })
    }
  })
)
