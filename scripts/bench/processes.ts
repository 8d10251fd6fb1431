import { type ChildProcess, fork } from "node:child_process"
import { once } from "node:events"
import { join } from "node:path"

const running = new Set<ChildProcess>()

/** A proxy from the environment would take the traffic off loopback, and only for some clients. */
export const environmentOfChildren: NodeJS.ProcessEnv = Object.fromEntries(
  Object.entries(process.env).filter(([key]) => !/_proxy$|^NODE_OPTIONS$/i.test(key))
)

/** Sends one question to a process, and gives its answer. Rejects if the process ends. */
export type Ask<Question, Answer> = (question: Question) => Promise<Answer>

/** Runs a file of measured/ in plain Node. The file calls `answer`. */
export const start = async <Question extends object, Answer>(
  folder: string,
  name: string,
  args: ReadonlyArray<string> = []
): Promise<Ask<Question, Answer>> => {
  const child = fork(join(folder, "measured", `${name}.js`), args, {
    env: environmentOfChildren,
    execArgv: ["--expose-gc"]
  })
  running.add(child)
  const ended = once(child, "exit").then(([code, signal]) => {
    running.delete(child)
    throw new Error(`${[name, ...args].join(" ")} ended with ${signal ?? code}`)
  })
  const next = async () => (await Promise.race([once(child, "message"), ended]))[0] as Answer
  await next()
  return (question) => {
    if (child.connected) child.send(question)
    return next()
  }
}

/** Asks each process once in every round, and gives the answers of each. No process is always first in its round. */
export const takeTurns = async <Question, Answer>(
  processes: ReadonlyArray<{ readonly ask: Ask<Question, Answer> }>,
  question: Question,
  rounds: number
): Promise<ReadonlyArray<ReadonlyArray<Answer>>> => {
  const answers = processes.map((): Array<Answer> => [])
  for (let round = 0; round < rounds; round++) {
    for (let turn = 0; turn < processes.length; turn++) {
      const at = (round + turn) % processes.length
      answers[at]!.push(await processes[at]!.ask(question))
    }
  }
  return answers
}

/** Starts the server, for HTTP/1.1 or for HTTP/2 over TLS, and gives its URL. */
export const startServer = async (folder: string, isHttp2: boolean = false): Promise<string> =>
  (await start<{}, string>(folder, "server", isHttp2 ? ["tls"] : []))({})

/** Stops every process that `start` started. */
export const stopAll = async (): Promise<void> => {
  await Promise.all([...running].map((child) => child.kill() && once(child, "exit")))
}
