import { Refusal, type Reply } from "./http.js"
import { Recent } from "./recent.js"

/** Applies a write once for each user's `Idempotency-Key`, and gives every repeat the first reply. */
export const makeOnce = () => {
  const seen = new Recent<string, { write: string; reply: Reply }>()
  return (user: string, key: unknown, write: string, apply: () => Reply): Reply => {
    if (typeof key !== "string") throw new Refusal(400, "This request needs an Idempotency-Key.")
    const first = seen.get(`${user}/${key}`) ?? { write, reply: apply() }
    if (first.write !== write) throw new Refusal(422, "That Idempotency-Key belongs to another request.")
    seen.set(`${user}/${key}`, first)
    return first.reply
  }
}
