/** A value of the document together with where it stands, so that every message can give a JSON pointer. */

/** One file of a document. */
export interface SourceFile {
  readonly url: URL
  /** Its path from the main file's folder, or nothing for the main file. */
  readonly label: string
}

/** Something that was skipped or loosened. If it is `refused`, the command fails. */
export interface Note {
  readonly where: string
  readonly message: string
  readonly refused?: boolean
}

export const isRecord = (value: unknown): value is Readonly<Record<string, unknown>> =>
  typeof value === "object" && value !== null && !Array.isArray(value)

/** Orders by code unit, which is the same on every machine. */
export const byText = (a: string, b: string): number => (a < b ? -1 : a > b ? 1 : 0)

/** A document may hold anything anywhere, so each accessor gives nothing where the value is of another kind. */
export class Place {
  constructor(
    readonly value: unknown,
    readonly file: SourceFile,
    readonly parent?: Place,
    readonly key: string = ""
  ) {}

  get(key: string): unknown {
    const { value } = this
    return typeof value === "object" && value !== null && Object.hasOwn(value, key)
      ? (value as Record<string, unknown>)[key]
      : undefined
  }

  has(key: string): boolean {
    return this.get(key) !== undefined
  }

  at(key: string): Place {
    return new Place(this.get(key), this.file, this, key)
  }

  /** A string, or a number that YAML made of one. */
  text(key: string): string | undefined {
    const value = this.get(key)
    return typeof value === "string" ? value : typeof value === "number" ? String(value) : undefined
  }

  /** Whether a member is true. Some documents put that in quotes. */
  is(key: string): boolean {
    return this.get(key) === true || this.get(key) === "true"
  }

  members(key?: string): Array<Place> {
    if (key !== undefined) return this.has(key) ? this.at(key).members() : []
    return isRecord(this.value) ? Object.keys(this.value).map((name) => this.at(name)) : []
  }

  items(key: string): Array<Place> {
    const list = this.at(key)
    return Array.isArray(list.value) ? list.value.map((_, index) => list.at(String(index))) : []
  }

  strings(key: string): Array<string> {
    return [this.get(key)]
      .flat()
      .flatMap((item) => (typeof item === "string" || typeof item === "number" ? `${item}` : []))
  }

  /** A value that the generator made up, to be reported as standing here. */
  with(value: unknown): Place {
    return new Place(value, this.file, this.parent, this.key)
  }

  get pointer(): string {
    if (this.parent === undefined) return `${this.file.label}#`
    return `${this.parent.pointer}/${this.key.replaceAll("~", "~0").replaceAll("/", "~1")}`
  }

  note(message: string): Note {
    return { where: this.pointer, message }
  }
}

/** Notes each of these members that is there, and is of another kind. The accessors pass over such a value. */
export const expectKinds = (
  place: Place,
  kinds: Readonly<Record<string, "a list" | "an object">>,
  notes: Array<Note>
): void => {
  for (const [key, kind] of Object.entries(kinds)) {
    const value = place.get(key)
    if (value != null && !(kind === "a list" ? Array.isArray(value) : isRecord(value)))
      notes.push(place.at(key).note(`is not ${kind}, and is ignored`))
  }
}

export const byKey = (a: Place, b: Place): number => byText(a.key, b.key)
