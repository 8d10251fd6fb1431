/**
 * An unfinished download on disk: a data file, and a record of which version of the file it holds and how much of it is
 * safely synced.
 */
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { createHash } from "node:crypto"
import * as fs from "node:fs/promises"
import { dirname, join } from "node:path"
import { LoadingError } from "../../core/errors.js"
import type { Request } from "../../core/request.js"
import { parseRecord, printRecord, type RecordFormat } from "../../storage/record.js"
import { ignore, tolerate } from "../storage/faults.js"
import type { FileVersion } from "./version.js"
import { enter, type Workspace } from "./workspace.js"

/** The most bytes that a power cut can cost. */
const syncEvery = 67_108_864

/** Uninterruptible, so that no write lands after the folder was given up. */
export const onDisk = <A>(run: () => Promise<A>, request?: Request): Effect.Effect<A, LoadingError> =>
  Effect.uninterruptible(
    Effect.tryPromise({ try: run, catch: (cause) => new LoadingError({ reason: "Storage", request, cause }) })
  )

type PartialRecord = FileVersion & { readonly synced: number }

const format: RecordFormat<PartialRecord, PartialRecord> = {
  versions: [1],
  decode: ({ source, synced, total, validator }) => {
    const sized = Number.isSafeInteger(total) && total > 0 && Number.isSafeInteger(synced) && synced >= 0
    const named = typeof source === "string" && typeof validator === "string" && /^[ -~]+$/.test(validator)
    return sized && named ? { source, validator, total, synced } : undefined
  }
}

/** The bytes of a download so far, with the record of which version they belong to. */
export class PartialFile {
  /** `undefined` where the bytes cannot be resumed. */
  version: FileVersion | undefined = undefined
  bytes = 0
  private synced = 0
  private file: fs.FileHandle | undefined = undefined
  private readonly data: string
  private readonly record: string

  constructor(
    private readonly target: string,
    private readonly workspace: Workspace
  ) {
    this.data = join(workspace.folder, "data")
    this.record = join(workspace.folder, "record.json")
  }

  async load(): Promise<void> {
    if ((await fs.stat(this.target).catch(tolerate("ENOENT")))?.isFile() === false) {
      throw new Error(`${this.target} is not a regular file`)
    }
    // If the record is missing, damaged or from a newer release, the download starts again.
    const record = parseRecord(await fs.readFile(this.record, "utf8").catch(tolerate("ENOENT")), format).value
    let size = (await fs.stat(this.data).catch(tolerate("ENOENT")))?.size
    if (record === undefined || size === undefined || size > record.total) return
    const { synced, ...version } = record
    if (this.workspace.ownerMayLive) {
      // The earlier process may still have the file open and write to it, so go on with a copy.
      const [old, copy] = [`${this.data}.old`, `${this.data}.new`]
      await fs.rename(this.data, old)
      await fs.copyFile(old, copy, fs.constants.COPYFILE_FICLONE)
      await fs.truncate(copy, (size = Math.min(size, synced)))
      await fs.rename(copy, this.data)
      await fs.rm(old)
    }
    this.file = await fs.open(this.data, "r+")
    this.version = version
    // Even a whole file asks for its last byte, to learn whether it is still the server's version.
    this.bytes = Math.min(size, version.total - 1)
    this.synced = Math.min(synced, this.bytes)
  }

  async discard(): Promise<void> {
    const { file } = this
    this.version = this.file = undefined
    this.bytes = this.synced = 0
    await file?.close()
    await fs.rm(this.record, { force: true })
    await fs.rm(this.data, { force: true })
  }

  async begin(version: FileVersion | undefined): Promise<void> {
    await this.discard()
    this.file = await fs.open(this.data, "wx+")
    this.version = version
    await this.writeRecord()
  }

  private async writeRecord(): Promise<void> {
    if (this.version === undefined) return
    await fs.writeFile(`${this.record}.new`, printRecord(1, { ...this.version, synced: this.synced }))
    await fs.rename(`${this.record}.new`, this.record)
  }

  private async sync(): Promise<void> {
    // After a failed sync the file's content is unknown, even if a later one succeeds.
    await this.file!.sync().catch((thrown) => ((this.version = undefined), Promise.reject(thrown)))
    this.synced = this.bytes
  }

  async append(chunks: ReadonlyArray<Uint8Array>): Promise<void> {
    let rest = chunks.filter((chunk) => chunk.length > 0)
    while (rest.length > 0) {
      // A disk that fills up takes a part without an error.
      const { bytesWritten } = await this.file!.writev(rest, this.bytes)
      this.bytes += bytesWritten
      let passed = 0
      rest = rest.flatMap((chunk) => {
        const start = Math.max(0, bytesWritten - passed)
        passed += chunk.length
        return start < chunk.length ? [chunk.subarray(start)] : []
      })
    }
    if (this.version === undefined || this.bytes - this.synced < syncEvery) return
    await this.sync()
    await this.writeRecord()
  }

  /** Reads the file back, so the hash covers what earlier processes wrote. */
  async hash(algorithm: string, signal: AbortSignal): Promise<string> {
    const hash = createHash(algorithm)
    const buffer = Buffer.allocUnsafe(1_048_576)
    for (let at = 0, read = 1; read > 0 && !signal.aborted; at += read) {
      read = (await this.file!.read(buffer, 0, buffer.length, at)).bytesRead
      hash.update(buffer.subarray(0, read))
    }
    return hash.digest("hex")
  }

  async commit(): Promise<void> {
    // A private file stays private when it is replaced. Some file systems have no modes.
    const before = await fs.stat(this.target).catch(tolerate("ENOENT"))
    if (before !== undefined) await this.file!.chmod(before.mode & 0o777).catch(ignore)
    await this.sync()
    await this.file!.close()
    this.file = undefined
    await fs.rename(this.data, this.target)
    this.version = undefined
    // Makes the rename outlast a power cut, on the systems that can sync a folder.
    const folder = await fs.open(dirname(this.target), "r").catch(ignore)
    await folder?.sync().catch(ignore)
    await folder?.close().catch(ignore)
  }

  async close(): Promise<void> {
    if (this.version !== undefined && this.file !== undefined) await this.sync().catch(ignore)
    await this.file?.close().catch(ignore)
    await this.workspace.leave(this.version !== undefined && this.bytes > 0)
  }
}

/** The partial file for `path`, with what an earlier download left. What can be resumed outlasts the scope. */
export const claimPartial = (path: string): Effect.Effect<PartialFile, LoadingError, Scope.Scope> =>
  Effect.acquireRelease(
    onDisk(async () => new PartialFile(path, await enter(path))),
    (partial) => Effect.promise(() => partial.close())
  ).pipe(Effect.tap((partial) => onDisk(() => partial.load())))
