/** Tells from a value alone whether it may be a secret. Every test here takes linear time. */

const runsOf = (value: string): ReadonlyArray<string> => value.match(/[a-z\d]+/gi) ?? []

const mixes = (run: string): boolean => /\d/.test(run) && /[a-z]/i.test(run)

/** Letters that are too few to be a word, or cannot be spoken. */
const isScrap = (part: string): boolean =>
  part >= ":" && (part.length < 3 || !/[aeiouy]/i.test(part)) && !/^(a|id|i[ns]|to|o[fnr]|by|no)$/i.test(part)

const partsOf = (text: string): ReadonlyArray<string> => text.match(/\d+|[A-Z]?[a-z]+|[A-Z]+(?![a-z])/g) ?? []

/** Whether letters and digits are other than words with at most one number, such as `NoSuchKey` or `base64url`. */
const isRandomRun = (run: string): boolean => {
  if (run.length < 8) return false
  const parts = partsOf(run)
  const numbers = parts.filter((part) => part < ":").length
  if (run.length >= 16 && (parts.some((part) => part.length >= 16) || (numbers > 0 && /^[\da-f]+$/i.test(run))))
    return true
  const scraps = parts.filter(isScrap).length
  return numbers > 1 || scraps > (run.length < 16 ? 2 : 1) || (parts.length > 2 && run.length / parts.length < 3)
}

const isDate = (value: string): boolean => /^\d{4}-\d\d-\d\d([T ][\d:.]+(Z|[+-][\d:]+)?)?$/.test(value)

/** Whether a value holds something that a machine made up, as a key or a token does. */
export const looksRandom = (value: string): boolean =>
  runsOf(value).some(isRandomRun) ||
  // Base64, whose own signs may cut it into short runs.
  (/^[\w+/-]{12,}=*$/.test(value) && /[a-z][A-Z]/.test(value) && partsOf(value).filter(isScrap).length > 2) ||
  // A UUID, a licence key, or a key with a vendor's prefix.
  (/\d/.test(value) && /^([a-z\d]{4,8}-){3,7}[a-z\d]{4,12}$|^[a-z]k[_-](live|test)[_-]/i.test(value))

/** As `looksRandom`, or made up by a person, such as `hunter2`. */
export const looksMadeUp = (value: string): boolean =>
  !isDate(value) && (looksRandom(value) || runsOf(value).some((run) => run.length >= 6 && mixes(run)))

/** A setting, a date or the mark of an absent value is no secret under any name. */
export const isConstant = (value: string): boolean =>
  /^(|true|false|null|none|undefined)$/i.test(value) || isDate(value)

/** Whether a value that was given under a secret's name is distinct enough to be searched for everywhere. */
export const isLongEnough = (value: string): boolean => !isConstant(value) && !/^(.{0,3}|[a-z]{4,5})$/i.test(value)

/** For a value with no telling name, such as a cookie's. A word, a number, a place, a locale or a time zone is a setting. */
export const couldBeSecret = (value: string): boolean =>
  value.length < 8
    ? value.length >= 6 && mixes(value)
    : !isDate(value) &&
      !/^([A-Z]?[a-z]{1,10}|[A-Z]{1,10}|[\d.x-]{1,15}|[A-Z][a-z]+((\/|%2F| |%20)[A-Z][A-Za-z_]{1,14}){1,2}|[a-z]{2}-[A-Z][a-z]{3}-[A-Z]{2})$/.test(
        value
      )

/** The words of a complaint, and the small words that a sentence has and a passphrase of random words lacks. */
const complaint = /^(required|invalid|incorrect|missing|expired|blank|too.?(short|long|weak))\.?$/i
const grammar =
  /(^| )(is|are|was|be|has|have|must|should|needs?|can(not|'t)|does(n't)?|not?|too|the|an?|of|to|required|invalid|incorrect|wrong|missing|expired|[ei]st|es|muss|doit|de[bv]e|nicht|trop)( |$)|\p{L}[.!]$/iu

/** Whether a value is something said about a secret, such as "is too short". */
export const isSentence = (value: string): boolean =>
  complaint.test(value) ||
  (!looksMadeUp(value) &&
    !/^(bearer|basic|token) \S+$/i.test(value) &&
    (value.includes(" ")
      ? grammar.test(value) || /[^\0-\u036f]/.test(value)
      : /[\u3040-\u9fff]{3}/.test(value) && !/[a-z]/i.test(value)))
