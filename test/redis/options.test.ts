import { expect, it } from "@effect/vitest"
import { Effect, Layer } from "effect"
import { RedisStorage } from "effect-networking/redis"
import { printedForms } from "../support/printed.js"

it.scoped.each([
  ["url", undefined],
  ["url", "hunter2"],
  ["url", "http://:hunter2@127.0.0.1:1"],
  ["url", "redis:hunter2"],
  ["url", "redis://127.0.0.1:1/hunter2"],
  ["url", "redis://127.0.0.1:1?password=hunter2"],
  ["url", "redis://:hunter2%@127.0.0.1:1"],
  ["connect", "redis://:hunter2@127.0.0.1:1"],
  ["connect", () => "beside a url"],
  ["prefix", ""],
  ["prefix", 1],
  ["lease", 99],
  ["lease", Infinity],
  ["commandTimeout", 0],
  ["commandTimeout", "soon"]
])("a bad option is a ConfigError that names it and shows no password: %j", ([name, value]) =>
  Effect.gen(function* () {
    const error = yield* Effect.flip(Layer.build(RedisStorage.layer({ url: "redis://127.0.0.1:1", [name]: value })))
    expect(error).toMatchObject({ _op: "InvalidData", path: [name] })
    expect(printedForms(error)).not.toContain("hunter2")
  })
)
