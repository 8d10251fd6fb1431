import * as fs from "node:fs"
import { dirname, join } from "node:path"
import { expect, it } from "vitest"
import { root } from "../package/run.js"
import { readExamples, readManual } from "./blocks.js"

const withoutCode = (markdown) => markdown.replace(/^ *(`{3,})[^]*?^ *\1/gm, "")

/** As GitHub names them. */
const anchorsOf = (markdown) =>
  [...withoutCode(markdown).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
    title
      .toLowerCase()
      .replace(/[^\w -]/g, "")
      .replaceAll(" ", "-")
  )

const manual = readManual()
const examples = fs.readdirSync(join(root, "examples")).map((name) => `examples/${name}/README.md`)
const pages = [...Object.keys(manual), ...examples.filter((page) => fs.existsSync(join(root, page)))]

it("every link between pages leads to a file and a heading", () => {
  const broken = pages.flatMap((page) =>
    [...withoutCode(fs.readFileSync(join(root, page), "utf8")).matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]+))?\)/g)]
      .filter(([, path, anchor]) => {
        const file = path === "" ? join(root, page) : join(root, dirname(page), path)
        return !fs.existsSync(file) || (anchor && !anchorsOf(fs.readFileSync(file, "utf8")).includes(anchor))
      })
      .map(([link]) => `${page}: ${link}`)
  )
  expect(broken).toEqual([])
})

it("the README leads to every page", () => {
  const others = Object.keys(manual).filter((page) => page !== "README.md")
  expect(others.filter((page) => !manual["README.md"].includes(`](${page}`))).toEqual([])
})

it("every @example is a block of code, so that it is compiled", () => {
  const bare = Object.entries(readExamples()).filter(([, comments]) => /@example(?!\n```ts\n)/.test(comments))
  expect(bare.map(([file]) => file)).toEqual([])
})
