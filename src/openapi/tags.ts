/** Sorts operations into a namespace for each tag, names them there, and picks those that `--only` asks for. */
import { Invalid } from "../protocol/invalid.js"
import type { Document } from "./document/load.js"
import { byText } from "./document/place.js"
import type { Operation } from "./operations/model.js"
import { camelCase, Names, pascalCase } from "./source/names.js"

export interface Member {
  readonly name: string
  readonly operation: Operation
  /** Where it is declared, if that is under another of its tags. */
  readonly home?: { readonly file: string; readonly name: string } | undefined
}

export interface Tag {
  readonly label: string
  readonly namespace: string
  readonly file: string
  readonly description: string | undefined
  readonly names: Names
  readonly members: Array<Member>
}

const labelsOf = ({ tags }: Operation): ReadonlyArray<string> => (tags.length > 0 ? tags : ["default"])

export const groupByTag = (
  { root }: Document,
  operations: ReadonlyArray<Operation>,
  files: Names,
  namespaces: Names
): Array<Tag> => {
  const descriptions = new Map(root.items("tags").map((tag) => [tag.text("name"), tag.text("description")]))
  const tags = new Map(
    [...new Set(operations.flatMap(labelsOf))].sort(byText).map((label): [string, Tag] => {
      const namespace = namespaces.take(pascalCase(label, "Tag"))
      const file = files.take(camelCase(namespace).slice(0, 60))
      return [label, { label, namespace, file, description: descriptions.get(label), names: new Names(), members: [] }]
    })
  )
  // An id that the document gives goes before a name that is made up, and a first use of a name before a numbered one.
  const rank = ({ id, wish }: Operation): number => (id === wish ? 0 : camelCase(id ?? "") === wish ? 1 : 2)
  const names = new Map<Operation, string>()
  const sorted = operations.toSorted((a, b) => rank(a) - rank(b))
  const homeOf = (operation: Operation): Tag => tags.get(labelsOf(operation)[0]!)!
  for (const one of sorted) if (!homeOf(one).names.has(one.wish)) names.set(one, homeOf(one).names.take(one.wish))
  for (const one of sorted.filter((operation) => !names.has(operation))) {
    names.set(one, homeOf(one).names.take(one.wish))
    one.notes.push(one.place.note(`the name ${one.wish} is taken, so this operation is ${names.get(one)}`))
  }
  for (const operation of sorted) {
    const home = { file: homeOf(operation).file, name: names.get(operation)! }
    homeOf(operation).members.push({ name: home.name, operation })
    for (const label of labelsOf(operation).slice(1)) {
      const tag = tags.get(label)!
      tag.members.push({ name: tag.names.take(home.name), operation, home })
    }
  }
  return [...tags.values()]
}

/** Each word is a tag or an operation, as the document or the generated code spells it. Throws `Invalid`. */
export const select = (tags: ReadonlyArray<Tag>, words: ReadonlyArray<string>): Set<Operation> =>
  new Set(
    words.flatMap((word) => {
      const spellings = tags.flatMap(({ label, members, namespace }) =>
        members.map(({ name, operation }) => ({
          operation,
          all: [label, namespace, operation.id, name, `${namespace}.${name}`]
        }))
      )
      const found = spellings.filter(({ all }) => all.includes(word))
      if (found.length > 0) return found.map(({ operation }) => operation)
      const near = new Set(
        spellings.flatMap(({ all }) => all.find((one) => one?.toLowerCase().includes(word.toLowerCase())) ?? [])
      )
      if (tags.length === 0) throw new Invalid("--only: the document has no operations")
      const advice =
        near.size > 0
          ? `Did you mean ${[...near].slice(0, 5).join(", ")}?`
          : `The tags are ${tags
              .slice(0, 50)
              .map(({ label }) => label)
              .join(", ")}`
      throw new Invalid(`--only: no tag or operation is named ${word}. ${advice}`)
    })
  )
