import { Effect, type Scope } from "effect"
import * as fs from "node:fs"
import { dirname, join } from "node:path"
import { type Identity, scratchDirectory } from "./certificates.js"
import { type Child, startServer } from "./process.js"

export interface NginxOptions {
  /** Directives for the `http` block, such as `limit_req_zone`. */
  readonly http?: string
  /** Directives for the `server` block. */
  readonly server?: string
  /** The files to serve, by path. */
  readonly files?: Readonly<Record<string, string | Uint8Array>>
  /** Serves https, with HTTP/2. With `clientCa`, it requires a client certificate. */
  readonly tls?: Identity & { readonly clientCa?: string }
  /** Default: a free one. */
  readonly port?: number | undefined
  /** Runs a master process, which reloads on SIGHUP. */
  readonly reloadable?: boolean
}

/** Runs nginx on loopback until the scope closes. `root` is the directory that it serves. Needs the live Clock. */
export const startNginx = (
  options: NginxOptions = {}
): Effect.Effect<Child & { readonly root: string }, never, Scope.Scope> =>
  Effect.gen(function* () {
    const { files = {}, http = "", server = "", tls } = options
    const directory = yield* scratchDirectory
    // A master process that runs as root has workers that do not.
    if (options.reloadable) fs.chmodSync(directory, 0o755)
    const write = (name: string, content: string | Uint8Array) => {
      const path = join(directory, name)
      fs.mkdirSync(dirname(path), { recursive: true })
      fs.writeFileSync(path, content)
      return path
    }
    const root = join(directory, "www")
    fs.mkdirSync(root)
    for (const [name, content] of Object.entries(files)) write(join("www", name), content)
    const temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map((use) => `${use}_temp_path ${use};`)
    const config = (port: number) => `
      daemon off; master_process ${options.reloadable ? "on" : "off"}; pid nginx.pid; error_log stderr;
      events { worker_connections 4096; }
      http {
        access_log off; ${temporary.join(" ")}
        types { application/json json; text/plain txt; } default_type application/octet-stream;
        ${http}
        server {
          listen 127.0.0.1:${port} ${tls ? "ssl http2" : ""}; root ${root};
          ${tls ? `ssl_certificate ${write("cert", tls.cert)}; ssl_certificate_key ${write("key", tls.key)};` : ""}
          ${tls?.clientCa ? `ssl_verify_client on; ssl_client_certificate ${write("ca", tls.clientCa)};` : ""}
          ${server}
        }
      }`
    const program = fs.existsSync("/usr/sbin/nginx") ? "/usr/sbin/nginx" : "nginx"
    const child = yield* startServer(
      (port) => [program, "-p", directory, "-e", "stderr", "-c", write("nginx.conf", config(port))],
      options.port === undefined ? {} : { port: options.port }
    )
    return { ...child, root, url: `${tls ? "https" : "http"}://127.0.0.1:${child.port}` }
  })
