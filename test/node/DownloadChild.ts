/** Downloads `<url>/film.bin` to `<path>`, and prints each count of bytes and then the outcome. */
import { Console, Effect, Layer, Stream } from "effect"
import { ApiClient, Decoder, Endpoint } from "effect-networking"
import { Download, NodeTransport } from "effect-networking/node"

class Files extends ApiClient.Tag("Files")<Files>() {}
const [baseUrl, path] = process.argv.slice(2)

await Download.toFile(Files, Endpoint.get("/film.bin", { success: Decoder.bytes }), {}, { path }).pipe(
  Stream.runForEach(({ bytes }) => Console.log(`at ${bytes}.`)),
  Effect.catchAll((error) => Console.log(error.message)),
  Effect.provide(Layer.provide(Files.layer({ baseUrl }), NodeTransport.layer())),
  Effect.runPromise
)
