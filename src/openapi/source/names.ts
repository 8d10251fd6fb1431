/** Makes identifiers and file names from a document's text. They hold letters and digits only, and never collide. */

const maxLength = 100

/** Letters past the basic plane are left out, since not every tool takes them in a name. */
const wordsOf = (text: string): Array<string> =>
  text
    .normalize("NFKC")
    .replace(/(?<=\p{L})['’](?=\p{L})/gu, "")
    .split(/(?:[^\p{L}\p{Nd}\p{Mn}\p{Mc}]|\P{ID_Continue}|\p{Default_Ignorable_Code_Point}|[\u{10000}-\u{10ffff}])+/u)
    .filter(Boolean)

const capitalized = (word: string): string => word[0]!.toUpperCase() + word.slice(1)

const finish = (name: string, fallback: string): string =>
  name === "" ? fallback : (/^\p{ID_Start}/u.test(name) ? name : `_${name}`).slice(0, maxLength)

export const pascalCase = (text: string, fallback: string = ""): string =>
  finish(wordsOf(text).map(capitalized).join(""), fallback)

/** `repos/list-for-org` gives `reposListForOrg`, `HTTPStatus` gives `httpStatus`, and `GET_USER` gives `getUser`. */
export const camelCase = (text: string, fallback: string = ""): string => {
  const [first = "", ...others] = wordsOf(/\p{Ll}/u.test(text) ? text : text.toLowerCase())
  const start = first.replace(/^\p{Lu}+(?=\p{Lu}\p{Ll}{2})|^\p{Lu}+/u, (capitals) => capitals.toLowerCase())
  return finish(start + others.map(capitalized).join(""), fallback)
}

/** The names of one scope. A name that is taken gets the next free number. */
export class Names {
  private readonly taken = new Set<string>()
  private readonly counts = new Map<string, number>()

  /** `fold` makes equal the names that must not both be given out, as file names that differ only by case. */
  constructor(private readonly fold: (name: string) => string = (name) => name) {}

  has(name: string): boolean {
    return this.taken.has(this.fold(name))
  }

  take(wanted: string): string {
    let name = wanted
    let count = this.counts.get(wanted) ?? 1
    while (this.has(name)) name = `${wanted}${/\d$/.test(wanted) ? "_" : ""}${++count}`
    this.counts.set(wanted, count)
    this.taken.add(this.fold(name))
    return name
  }
}

/** The names of the files in one folder, on any file system. */
export const fileNames = (): Names => {
  const names = new Names((name) => name.normalize("NFKD").toUpperCase().toLowerCase())
  const devices = [..."0123456789"].flatMap((digit) => [`com${digit}`, `lpt${digit}`])
  for (const name of ["index", "support", "con", "prn", "aux", "nul", ...devices]) names.take(name)
  return names
}
