import { Effect, Schedule, Scope } from "effect"
import { execFile } from "node:child_process"
import { mkdtempSync, rmSync, writeFileSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { promisify } from "node:util"
import { scratchDirectory } from "./certificates.js"
import { freePort, startServer } from "./process.js"

/** Runs one command through redis-cli, and gives what it prints. */
const cliOf =
  (port: number) =>
  (...command: Array<string>) =>
    Effect.promise(async () => {
      const { stdout } = await promisify(execFile)("redis-cli", ["-h", "127.0.0.1", "-p", `${port}`, ...command])
      return stdout.trim()
    })

/** Repeats `effect` until its result is `done`. */
export const until = <A, E, R>(effect: Effect.Effect<A, E, R>, done: (result: A) => boolean) =>
  Effect.repeat(Effect.delay(effect, 20), { until: done })

/** Runs a real redis-server on loopback, with `extra` arguments, until the scope closes. Needs the live Clock. */
export const startRedis = (...extra: Array<string>) =>
  Effect.gen(function* () {
    const scope = yield* Effect.scope
    const directory = yield* Effect.acquireRelease(
      Effect.sync(() => mkdtempSync(join(tmpdir(), "redis-"))),
      (path) => Effect.sync(() => rmSync(path, { recursive: true, force: true }))
    )
    const port = yield* freePort
    const address = ["--bind", "127.0.0.1", "--port", `${port}`]
    const cli = cliOf(port)
    const launch = startServer(() => ["redis-server", ...address, "--save", "", "--dir", directory, ...extra], {
      port
    }).pipe(
      Effect.tap(Effect.repeat(cli("ping"), { while: (said) => /LOADING/.test(said), schedule: Schedule.spaced(10) })),
      Scope.extend(scope)
    )
    let child = yield* launch
    const signal = (name: NodeJS.Signals) => Effect.sync(() => process.kill(child.pid, name))
    return {
      port,
      url: `redis://127.0.0.1:${port}`,
      /** As ioredis takes it. */
      address: { host: "127.0.0.1", port },
      cli,
      /** Ends it as a crash would, with no time to bring a replica up to date. */
      kill: signal("SIGKILL"),
      stop: (data: "kept" | "lost") =>
        Effect.zipRight(
          data === "kept" ? cli("save") : Effect.sync(() => rmSync(join(directory, "dump.rdb"), { force: true })),
          Effect.suspend(() => child.stop)
        ),
      /** Starts it again, on the same port. */
      start: Effect.map(launch, (next) => void (child = next)),
      /** Runs `effect` while the server accepts connections and answers nothing. */
      frozen: <A, E, R>(effect: Effect.Effect<A, E, R>) =>
        Effect.acquireUseRelease(
          signal("SIGSTOP"),
          () => effect,
          () => signal("SIGCONT")
        )
    }
  })

const replicating = ["--repl-diskless-sync-delay", "0"]
const inSync = (replica) => until(replica.cli("info", "replication"), (info) => info.includes("master_link_status:up"))

/** Runs one node of a cluster, with no slots. It tries again if something else takes the port of its bus first. */
export const startNode = Effect.gen(function* () {
  const bus = `${yield* freePort}`
  // No node is declared dead just because the machine is busy.
  const cluster = ["--cluster-enabled", "yes", "--cluster-port", bus, "--cluster-node-timeout", "120000"]
  const node = yield* startRedis(...cluster, "--cluster-announce-ip", "127.0.0.1", ...replicating)
  return { ...node, bus, id: yield* node.cli("cluster", "myid") }
}).pipe(Effect.sandbox, Effect.retry({ times: 3 }), Effect.unsandbox)

const meet = (node, other) => node.cli("cluster", "meet", "127.0.0.1", `${other.port}`, other.bus)
const knows = (node, other) => until(node.cli("cluster", "nodes"), (nodes) => nodes.includes(other.id))
const isUp = (node) => until(node.cli("cluster", "info"), (info) => info.includes("cluster_state:ok"))

/** Runs a cluster of three primaries until the scope closes. */
export const startCluster = Effect.gen(function* () {
  const nodes = yield* Effect.replicateEffect(startNode, 3)
  const bounds = [0, 5461, 10923, 16384]
  for (const [index, node] of nodes.entries()) {
    yield* node.cli("cluster", "addslotsrange", `${bounds[index]}`, `${bounds[index + 1]! - 1}`)
    yield* node.cli("cluster", "set-config-epoch", `${index + 1}`)
  }
  for (const [index, node] of nodes.entries()) yield* meet(node, nodes[(index + 1) % 3])
  yield* Effect.forEach(nodes, isUp)
  return {
    nodes,
    seeds: nodes.map(({ address }) => address),
    /** The node that serves `key`. */
    ownerOf: (key: string) =>
      Effect.map(
        nodes[0]!.cli("exists", key),
        (said) => nodes.find(({ port }) => said.endsWith(`:${port}`)) ?? nodes[0]!
      ),
    /** Starts a replica of `primary`, and waits until all know it and it has caught up. */
    addReplica: (primary) =>
      Effect.gen(function* () {
        const replica = yield* startNode
        for (const node of nodes) yield* meet(replica, node)
        for (const node of nodes) yield* Effect.zipRight(knows(replica, node), knows(node, replica))
        yield* replica.cli("cluster", "replicate", primary.id)
        return yield* Effect.as(inSync(replica), replica)
      })
  }
})

/** Runs a primary, its replica and a sentinel that knows them as "main", until the scope closes. */
export const startSentinel = Effect.gen(function* () {
  const primary = yield* startRedis(...replicating)
  const replica = yield* startRedis("--replicaof", "127.0.0.1", `${primary.port}`)
  yield* inSync(replica)
  const directory = yield* scratchDirectory
  const { port } = yield* startServer((chosen) => {
    const lines = [
      `bind 127.0.0.1`,
      `port ${chosen}`,
      `dir ${directory}`,
      `sentinel monitor main 127.0.0.1 ${primary.port} 1`,
      "sentinel down-after-milliseconds main 120000",
      "sentinel failover-timeout main 10000"
    ]
    writeFileSync(join(directory, "sentinel.conf"), `${lines.join("\n")}\n`)
    return ["redis-server", join(directory, "sentinel.conf"), "--sentinel"]
  })
  const cli = cliOf(port)
  yield* until(cli("sentinel", "replicas", "main"), (said) => said.includes("master-link-status\nok"))
  return {
    primary,
    replica,
    cli,
    /** The options of ioredis that find the primary. */
    options: { sentinels: [{ host: "127.0.0.1", port }], name: "main" },
    /** Makes the sentinel give up on a dead primary soon. Until then it is patient, so a busy machine causes no failover. */
    hurry: cli("sentinel", "set", "main", "down-after-milliseconds", "2000"),
    promoted: until(cli("sentinel", "get-master-addr-by-name", "main"), (said) => said.endsWith(`${replica.port}`))
  }
})
