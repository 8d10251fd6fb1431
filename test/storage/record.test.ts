import { expect, it } from "vitest"
import { parseRecord, printRecord } from "../../src/storage/record.js"

const format = { versions: [1, 2], decode: ({ name }) => (name.length > 0 ? name : undefined) }

it.each([
  [undefined, "Missing"],
  ["", "Damaged"],
  ["null", "Damaged"],
  ['{"version":1,"name":"a', "Damaged"],
  ['{"version":1}', "Damaged"],
  ['{"version":1,"name":""}', "Damaged"],
  ['{"version":"1","name":"a"}', "Damaged"],
  ['{"version":{"toString":1},"name":"a"}', "Damaged"],
  ['{"version":3,"name":"a"}', "Newer"],
  ['{"version":2,"name":"a"}', "Readable"]
])("the record %s is %s", (text, tag) => expect(parseRecord(text, format)._tag).toBe(tag))

it("a record is written with its version first", () =>
  expect(printRecord(2, { name: "a", age: 1 })).toBe('{"version":2,"name":"a","age":1}'))
