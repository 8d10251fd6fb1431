/**
 * Undoes the escapes in which a server may echo a value: percent encoding, HTML and XML entities, and the backslashes
 * of JSON and of programming languages. It remembers where each one stood, so that what is found in the plain text can
 * be hidden in the original.
 */

/** A text with some layers of escapes undone. */
export interface Layer {
  readonly text: string
  /** Where a position of `text` lies in the original. */
  readonly origin: (position: number) => number
}

const escape =
  /%[cd][\da-f]%[89ab][\da-f]|%e[\da-f](?:%[89ab][\da-f]){2}|%f[0-4](?:%[89ab][\da-f]){3}|(?:%u|\\u)([\da-f]{4})|(?:%|\\x)([\da-f]{2})|&#x([\da-f]{1,8});|&#(\d{1,8});|&([a-z]{2,8});|\\([^\w%&]|[_bfnrt])/gi

/** Each character, followed by the name of its entity. */
const entities =
  "&amp <lt >gt \"quot 'apos +plus /sol =equals !excl #num $dollar %percnt (lpar )rpar *ast ,comma .period :colon ;semi ?quest @commat [lsqb [lbrack ]rsqb ]rbrack \\bsol ^Hat _lowbar `grave {lcub {lbrace }rcub }rbrace |vert |verbar \u00a0nbsp £pound §sect €euro ßszlig øoslash æaelig "

/** The combining mark that turns `e` into `&eacute;`, and so on. */
const accents = "\u0300grave \u0301acute \u0302circ \u0303tilde \u0308uml \u030aring \u0327cedil "

const lookUp = (table: string, name: string): string | undefined =>
  table.split(" ").find((entry) => entry.slice(1) === name)?.[0]

const meaningOf = ([all, unit, byte, hex, decimal, name, char]: RegExpExecArray): string | undefined => {
  if (char) return "\b\f\n\r\t"["bfnrt".indexOf(char)] ?? (/[A-Z]/.test(char) ? undefined : char)
  if (name) {
    const accent = lookUp(accents, name.slice(1))
    return lookUp(entities, name.replace(/^[A-Z]+$/, name.toLowerCase())) ?? (accent && (name[0] + accent).normalize())
  }
  const digits = unit ?? byte ?? hex
  try {
    return digits || decimal ? String.fromCodePoint(digits ? parseInt(digits, 16) : +decimal!) : decodeURIComponent(all)
  } catch {
    return undefined
  }
}

/** Undoes one layer. Gives `undefined` where there is none. */
const peel = ({ origin, text: source }: Layer): Layer | undefined => {
  // Where each escape ends: in the new text, and in the source.
  const ends = [0]
  const sourceEnds = [0]
  const meanings = new Map<string, string | undefined>()
  let text = ""
  for (const match of source.matchAll(escape)) {
    if (!meanings.has(match[0])) meanings.set(match[0], meaningOf(match))
    const meaning = meanings.get(match[0])
    if (meaning === undefined) continue
    text += source.slice(sourceEnds.at(-1), match.index) + meaning
    ends.push(text.length)
    sourceEnds.push(match.index + match[0].length)
  }
  if (text === "") return undefined
  return {
    text: text + source.slice(sourceEnds.at(-1)),
    origin: (position) => {
      let low = 0
      for (let high = ends.length; high - low > 1;) {
        const middle = (low + high) >> 1
        if (ends[middle]! <= position) low = middle
        else high = middle
      }
      return origin(sourceEnds[low]! + position - ends[low]!)
    }
  }
}

/** The text itself, and then what is left after each layer of escapes. The bound on layers keeps the time linear. */
export const layersOf = (text: string): ReadonlyArray<Layer> => {
  const layers: Array<Layer> = [{ text, origin: (position) => position }]
  if (!/[%&\\]/.test(text)) return layers
  for (let next; layers.length < 8 && (next = peel(layers.at(-1)!));) layers.push(next)
  return layers
}
