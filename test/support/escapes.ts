import { FastCheck as fc } from "effect"

const hex = (code, width) => code.toString(16).padStart(width, "0")
const each = (pattern, escape) => (text) => text.replace(pattern, escape)
const bytes = (char) => [...Buffer.from(char)].map((byte) => `%${hex(byte, 2)}`).join("")
const named = { "&": "amp", "<": "lt", ">": "gt", '"': "quot", "'": "apos" }
const html5 = { ...named, "+": "plus", "/": "sol", "=": "equals", "%": "percnt", "\\": "bsol", é: "eacute" }

/** The ways in which servers write a value that they echo. */
export const escapes = {
  none: (text) => text,
  xml: each(/[&<>"']/g, (char) => `&${named[char]};`),
  html5: each(/[&<>"'+/=%\\é]/g, (char) => `&${html5[char]};`),
  goHtml: each(/[&<>"'+]/g, (char) => (/[&<>]/.test(char) ? `&${named[char]};` : `&#${char.charCodeAt(0)};`)),
  hexEntities: each(/[^a-z\d]/giu, (char) => `&#x${hex(char.codePointAt(0), 2).toUpperCase()};`),
  allEntities: each(/./gsu, (char) => `&#${String(char.codePointAt(0)).padStart(3, "0")};`),
  component: encodeURIComponent,
  uri: encodeURI,
  form: (text) => new URLSearchParams({ v: text }).toString().slice(2),
  lowerPercent: each(/[^a-z\d]/giu, bytes),
  allPercent: each(/./gsu, bytes),
  json: (text) => JSON.stringify(text).slice(1, -1),
  phpJson: (text) => escapes.json(text).replaceAll("/", "\\/"),
  asciiJson: (text) => escapes.json(text).replace(/[^ -~]|[&<>+']/g, (char) => `\\u${hex(char.charCodeAt(0), 4)}`),
  allUnicode: each(/./gs, (char) => `\\u${hex(char.charCodeAt(0), 4).toUpperCase()}`),
  python: each(/[\\']/g, "\\$&")
}

/** Up to three escapes, one on top of the other. */
export const anyEscaping = fc.array(fc.constantFrom(...Object.keys(escapes)), { maxLength: 3 })

export const escaped = (text, names) => names.reduce((inner, name) => escapes[name](inner), text)

/** Secrets full of what needs escaping, and of what already looks escaped. */
export const anySecret = fc
  .array(fc.constantFrom(..."aZ09nu&+/=%\\\"'<>;# -_~*é€😀", "%41", "&amp;", "\\n", "&#43;"), {
    minLength: 8,
    maxLength: 24
  })
  .map((parts) => `k${parts.join("")}z`)
