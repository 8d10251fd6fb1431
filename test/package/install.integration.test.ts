import { build } from "esbuild"
import { createHash } from "node:crypto"
import * as fs from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { pathToFileURL } from "node:url"
import { afterAll, beforeAll, describe, expect, it } from "vitest"
import { entryPoints as published, importingModules } from "../../scripts/entryPoints.js"
import { root, run } from "./run.js"
import { startApi } from "./server.js"
import { compilers, installTool, runtimes, semver } from "./tools.js"

// An install from git installs all development tools and builds the package, which takes minutes on a small machine.
const timeout = 1_200_000
const readJson = (...path) => JSON.parse(fs.readFileSync(join(...path), "utf8"))
const manifest = readJson(root, "package.json")
const entryPoints = published.map(({ name }) => name)
const companions = [...Object.keys(manifest.peerDependencies), "@types/node"].map(
  (name) => `${name}@${readJson(root, "node_modules", name, "package.json").version}`
)

const temporary = fs.mkdtempSync(join(tmpdir(), "package-"))
const repository = join(temporary, "repository")
afterAll(() => fs.rmSync(temporary, { recursive: true }), timeout)

// A copy of the working tree, so that uncommitted changes are tested and no build touches the checkout.
beforeAll(async () => {
  const files = await run(root, "git", "ls-files", "-z", "--cached", "--others", "--exclude-standard")
  for (const file of files.split("\0")) {
    if (file !== "" && fs.existsSync(join(root, file))) fs.cpSync(join(root, file), join(repository, file))
  }
  const settings = ["user.name=test", "user.email=test@example.com", "commit.gpgsign=false"].flatMap((s) => ["-c", s])
  await run(repository, "git", "init")
  await run(repository, "git", "add", ".")
  await run(repository, "git", ...settings, "commit", "-m", "Snapshot")
})

const pack = async () => {
  fs.symlinkSync(join(root, "node_modules"), join(repository, "node_modules"), "junction")
  await run(repository, "npm", "pack", "--pack-destination", temporary)
  return join(temporary, `${manifest.name}-${manifest.version}.tgz`)
}

it("the lockfile names no registry host", () => {
  const { packages } = readJson(root, "package-lock.json")
  expect(Object.keys(packages).filter((path) => packages[path].resolved)).toEqual([])
})

const install = async (project, source) => {
  fs.cpSync(join(root, "test/package/consumer"), project, { recursive: true })
  fs.writeFileSync(join(project, "package.json"), JSON.stringify({ private: true, type: "module" }))
  const lines = entryPoints.map(
    (name, i) => `import * as m${i} from "${name}"; console.log(Object.keys(m${i}).length > 0)`
  )
  fs.writeFileSync(join(project, "entries.ts"), lines.join("\n"))
  await run(project, "npm", "install", "--no-audit", "--no-fund", "--prefer-offline", source, ...companions)
}

const strict = ["--strict", "--target", "es2022", "--types", "node", "--skipLibCheck"]
const compile = (project, ...files) =>
  run(project, "node", join(root, "node_modules/typescript/bin/tsc"), ...strict, "--module", "nodenext", ...files)

it("installs from a git URL, and runs a typed call", { timeout }, async () => {
  const project = join(temporary, "from-git")
  await install(project, `git+${pathToFileURL(repository)}`)
  await compile(project, "main.ts", "entries.ts")
  expect(JSON.parse(await run(project, "node", "main.js"))).toEqual({ id: 550, title: "/movie/550" })
  expect(await run(project, "node", "entries.js")).toBe("true\n".repeat(entryPoints.length))
})

describe("the packed tarball, installed in an empty project", { timeout }, () => {
  const project = join(temporary, "from-tarball")
  const paths = new Map()
  let api

  beforeAll(async () => {
    api = await startApi()
    const tools = [...runtimes, ...compilers, semver].map(async (tool) =>
      paths.set(tool, await installTool(temporary, tool))
    )
    const steps = [...tools, pack().then((tarball) => install(project, tarball))]
    // After one has failed, the others must still end before their folders are removed.
    await Promise.allSettled(steps)
    await Promise.all(steps)
    await compile(project, "--noCheck", "smoke.ts", "entries.ts")
  }, timeout)
  afterAll(() => api?.close())

  it("has only dependencies that admit the oldest supported Node", async () => {
    const { satisfies, minVersion } = (await import(paths.get(semver))).default
    const oldest = minVersion(manifest.engines.node).version
    expect(runtimes[0].version).toBe(oldest)
    const { packages } = readJson(project, "package-lock.json")
    const ranges = Object.entries(packages).map(([path, { engines }]) => [path, engines?.node ?? "*"])
    expect(ranges).toContainEqual(["node_modules/undici", expect.stringMatching(/\d/)])
    expect(ranges.filter(([, range]) => !satisfies(oldest, range))).toEqual([])
  })

  it("has the openapi command, whose output loads", async () => {
    fs.copyFileSync(join(root, "test/openapi/fixtures/shelter.yaml"), join(project, "shelter.yaml"))
    fs.writeFileSync(
      join(project, "api.json"),
      JSON.stringify({ openapi: "3.1.0", paths: { $ref: "shelter.yaml#/paths" } })
    )
    const command = join(project, "node_modules/.bin/effect-networking")
    expect(await run(project, command, "openapi", "api.json", "--out", "shelter")).toContain("Wrote 7 endpoints")
    await compile(project, "--noCheck", "shelter/index.ts")
    const program = 'import { Pets } from "./shelter/index.js"; console.log(Pets.getPet.path)'
    expect(await run(project, "node", "--input-type=module", "-e", program)).toBe("/pets/{id}\n")
  })

  it.each([
    ["ioredis", "redis"],
    ["@bufbuild/protobuf", "grpc"]
  ])("needs %s for /%s and its modules alone", async (peer, entry) => {
    expect(readJson(project, "node_modules", manifest.name, "package.json").peerDependenciesMeta[peer].optional).toBe(
      true
    )
    const load = (names) =>
      run(project, "node", "--input-type=module", "-e", names.map((name) => `import "${name}"`).join(";"))
    const [installed, hidden] = [join(project, "node_modules", peer), join(temporary, entry)]
    fs.renameSync(installed, hidden)
    try {
      await load(entryPoints.filter((name) => !name.toLowerCase().includes(`/${entry}`)))
      await expect(load([`${manifest.name}/${entry}`])).rejects.toThrow(`Cannot find package '${peer}'`)
    } finally {
      fs.renameSync(hidden, installed)
    }
  })

  it.each(["dist/index.js", "dist/core/errors.js", "src/index.ts", "errors", "core/errors"])(
    "refuses an import of %s",
    (path) =>
      expect(run(project, "node", "--input-type=module", "-e", `import "${manifest.name}/${path}"`)).rejects.toThrow(
        "ERR_PACKAGE_PATH_NOT_EXPORTED"
      )
  )

  it("loads only the client of undici, and no other dependency's CommonJS, for NodeTransport", async () => {
    const program = `
      import { createRequire } from "node:module"
      ${["ApiClient", "Auth", "Endpoint", "NodeTransport"].map((name) => `import "${manifest.name}/${name}"`).join(";")}
      console.log(Object.keys(createRequire(process.cwd() + "/").cache).join("\\n"))`
    const files = (await run(project, "node", "--input-type=module", "-e", program)).trim().split("\n")
    expect(files).toContainEqual(expect.stringContaining("client.js"))
    expect(files.filter((file) => !/undici.lib.(core|dispatcher|handler|llhttp|util)\b/.test(file))).toEqual([])
  })

  it("works when it is bundled for Node, without the modules that the program does not use", async () => {
    const outfile = join(temporary, "bundle.mjs")
    // undici is CommonJS, and esbuild leaves its imports of Node's modules to `require`.
    const js = `import { createRequire } from "node:module"; const require = createRequire(import.meta.url)`
    const entryPoints = [join(project, "smoke.js")]
    await build({ entryPoints, outfile, bundle: true, platform: "node", format: "esm", banner: { js } })
    expect(fs.readFileSync(outfile, "utf8").match(/tough-cookie\/|oauth4webapi\//)).toBeNull()
    const directory = fs.mkdtempSync(join(temporary, "store-"))
    const printed = await run(temporary, "node", outfile, `${api.origin}/bundle`, directory, JSON.stringify(api.secure))
    expect(JSON.parse(printed)).toMatchObject({
      NodeTransport: { call: { id: 550 }, gzip: true },
      tls: { pinned: "2.0", http1: "1.1" },
      socket: "Bearer the-token"
    })
  })

  describe.each(compilers)("under TypeScript $version", (compiler) => {
    const tsc = (...args) => run(project, "node", paths.get(compiler), ...strict, ...args)

    it("type-checks programs and every entry point, and lets a library export its declarations", async () => {
      const out = join(project, compiler.version)
      const files = ["main.ts", "smoke.ts", "entries.ts", "adapters.ts", "library.ts"]
      await tsc("--module", "nodenext", "--declaration", "--outDir", out, ...files)
      expect(fs.readFileSync(join(out, "library.d.ts"), "utf8")).toContain("export declare class Movies")
      for (const file of ["library.d.ts", "adapters.d.ts"]) {
        expect(fs.readFileSync(join(out, file), "utf8")).not.toMatch(/node_modules|\bany\b/)
      }
    })

    // With no index in the program, the compiler must find the name of each inferred type in some module.
    it("lets a library that imports each module by itself export its declarations", async () => {
      const folder = join(project, `by-module-${compiler.version}`)
      fs.mkdirSync(folder)
      for (const file of ["library.ts", "adapters.ts"]) {
        fs.writeFileSync(join(folder, file), importingModules(fs.readFileSync(join(project, file), "utf8")))
        await tsc("--module", "nodenext", "--declaration", join(folder, file))
        const declarations = fs.readFileSync(join(folder, file.replace(".ts", ".d.ts")), "utf8")
        expect(declarations).not.toMatch(/node_modules|\bany\b|"effect-networking(\/[a-z]+)?"/)
      }
    })

    it("resolves every entry point as a bundler does", () =>
      tsc("--module", "preserve", "--moduleResolution", "bundler", "--noEmit", "entries.ts"))
  })

  describe.each(runtimes)("on $name", (runtime) => {
    const start = (...args) => run(project, paths.get(runtime), ...runtime.args, ...args)
    const image = Uint8Array.from({ length: 300_000 }, (_, index) => index)
    const sha256 = createHash("sha256").update(image).digest("hex")
    let outcomes

    beforeAll(async () => {
      const directory = fs.mkdtempSync(join(temporary, "store-"))
      outcomes = JSON.parse(
        await start("smoke.js", `${api.origin}/${runtime.version}`, directory, JSON.stringify(api.secure))
      )
    }, timeout)

    it("loads every entry point", async () => {
      expect(await start("entries.js")).toBe("true\n".repeat(entryPoints.length))
    })

    describe.each(["FetchHttpClient", "NodeTransport"])("%s", (transport) => {
      it.each([
        ["makes a typed call", "call", { id: 550, title: "/movie/550?language=es%26%C3%A9" }],
        ["retries after a reset and a 503", "retry", { visit: 3 }],
        ["refreshes once for three rejected calls", "refresh", Array(3).fill("Bearer access-2")],
        [
          "drops the key where a redirect leaves the origin",
          "redirect",
          [
            { key: "the-key", moved: false },
            { key: null, moved: true }
          ]
        ],
        ["reports a refused connection as unsent", "refused", { reason: "Transport", unsent: true }],
        ["reports a reset as possibly sent", "reset", { reason: "Transport", unsent: false }],
        ["decompresses gzip", "gzip", true],
        ["uploads a multipart form", "multipart", { caption: "Café", name: "poster.png", sha256, hasLength: true }],
        ["streams a response as it arrives", "stream", ["first", "last"]]
      ])("%s", (_, scenario, expected) => expect(outcomes[transport][scenario]).toEqual(expected))
    })

    it("speaks HTTP/2 and HTTP/1.1 over TLS, and refuses a wrong pin and an unknown authority", () =>
      expect(outcomes.tls).toEqual({
        pinned: "2.0",
        http1: "1.1",
        wrongPin: "Tls",
        unknown: "Tls",
        unknownToFetch: "Tls"
      }))

    it("retries through the stub", () => expect(outcomes.stub).toEqual([{ id: 550, title: "Stubbed" }, 2]))

    it("opens a NodeWebSocket with the client's credential", () => expect(outcomes.socket).toBe("Bearer the-token"))

    it("counts under NodeStorage's lock", () => expect(outcomes.storage).toEqual([1, 2, 3, 4]))
  })
})
