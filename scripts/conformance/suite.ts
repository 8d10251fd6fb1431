import { once } from "node:events"
import * as http from "node:http"
import type { AddressInfo } from "node:net"

export interface Test {
  readonly id: string
  readonly kind?: "required" | "optimal" | "check"
  readonly depends_on?: ReadonlyArray<string>
}

/** What the suite gives its `fetch`. */
export interface Init {
  readonly method?: string
  readonly headers?: ReadonlyArray<readonly [string, string]>
  readonly body?: string
  readonly cache?: RequestCache
  readonly redirect?: RequestRedirect
}

/** What the suite reads of a response. `Response` itself refuses some of its statuses. */
export type Answer = Pick<Response, "status" | "headers" | "text">

type Handle = (segments: Array<string>, request: http.IncomingMessage, response: http.ServerResponse) => void
type Fetch = (url: string, init?: Init) => Promise<Answer>
type Groups = ReadonlyArray<{ readonly tests: ReadonlyArray<Test> }>

interface Runner {
  readonly runTests: (groups: Groups, fetch: Fetch, isPrivate: boolean, base: string) => Promise<void>
  readonly getResults: () => Record<string, true | readonly [kind: string, message: string]>
}

// The package has no types.
const load = <A>(path: string): Promise<A> => import(`http-cache-tests/${path}.mjs`)

/** The suite's own server listens on every interface, so its handlers are mounted on loopback here. */
export const startServer = async (): Promise<{ readonly url: string; readonly close: () => void }> => {
  const handlers = new Map<string | undefined, Handle>()
  for (const name of ["config", "state", "test"]) {
    handlers.set(name, (await load<{ default: Handle }>(`server/handle-${name}`)).default)
  }
  const server = http.createServer((request, response) => {
    const [, name, ...segments] = request.url!.split("?")[0]!.split("/")
    const handle = handlers.get(name)
    if (handle === undefined) response.writeHead(404).end()
    else handle(segments, request, response)
  })
  await once(server.listen(0, "127.0.0.1"), "listening")
  return {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    close: () => server.close().closeAllConnections()
  }
}

/** Runs the tests for a private cache. One passes only where all that it depends on pass too. */
export const runSuite = async (
  fetch: Fetch,
  base: string
): Promise<Array<Test & { readonly failure: string | undefined }>> => {
  const groups = (await load<{ default: Groups }>("tests/index")).default
  const runner = await load<Runner>("client/runner")
  await runner.runTests(groups, fetch, true, base)
  const results = runner.getResults()
  const tests = new Map(groups.flatMap((group) => group.tests).map((test) => [test.id, test]))
  const failureOf = (id: string): string | undefined => {
    const result = results[id] ?? ["Skipped", "not run"]
    const missing = tests.get(id)?.depends_on?.find((other) => failureOf(other) !== undefined)
    return missing !== undefined ? `depends on ${missing}` : result === true ? undefined : result[1]
  }
  return [...tests.values()].filter(({ id }) => id in results).map((test) => ({ ...test, failure: failureOf(test.id) }))
}
