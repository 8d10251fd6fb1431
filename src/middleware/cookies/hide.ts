import type { CallState } from "../../core/callState.js"

const maxValues = 1024
const hiddenOf = /* @__PURE__ */ new WeakMap<CallState, Set<string>>()

/**
 * Hides values in all that a call prints. `noteCredential` does not suit cookies: it keeps 16 values, and a redirect
 * loses each query pair that equals one, such as the `state` that a sign-in also puts in a cookie.
 */
export const hide = (call: CallState, values: ReadonlyArray<string>): void => {
  if (values.length === 0) return
  const hidden = hiddenOf.get(call) ?? new Set()
  if (!hiddenOf.has(call)) {
    const known = call.secrets.bind(call)
    call.secrets = () => [...known(), ...hidden]
    hiddenOf.set(call, hidden)
  }
  for (const value of values) {
    hidden.delete(value)
    if (hidden.add(value).size > maxValues) hidden.delete(hidden.values().next().value!)
  }
}
