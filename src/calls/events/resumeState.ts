/** What the parsers tell `listen` about where a stream stands. */
import type { Request } from "../../core/request.js"
import type { EventResponse } from "./format.js"

/** What is needed to resume a stream. It is kept from one connection to the next. */
export interface ResumeState {
  id?: string | undefined
  /** The server's reconnection time, in milliseconds. */
  retry?: number | undefined
  /** Whether the server has said that there is no more. */
  ended?: boolean | undefined
}

/** The state of each request that `listen` made, for the parser to update. */
export const resumeStates: WeakMap<Request, ResumeState> = /* @__PURE__ */ new WeakMap()

/** Notes that a response was the last, so that no connection follows it. */
export const markEnded = ({ request }: EventResponse): void => {
  const resume = resumeStates.get(request)
  if (resume !== undefined) resume.ended = true
}

/** Goes back to the event that failed. The parser may have read beyond it, and nobody has seen those events. */
export const rewindTo = ({ request }: EventResponse, id: string | undefined): void => {
  const resume = resumeStates.get(request)
  if (resume !== undefined) Object.assign(resume, { id, ended: false })
}
