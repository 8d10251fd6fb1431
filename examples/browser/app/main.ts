import { Effect, Layer } from "effect"
import { BrowserConnectivity, BrowserStorage, BrowserTransport } from "effect-networking/browser"
import { apiUrl } from "./config.js"
import { services } from "./services.js"
import { app, showCrash } from "./view/app.js"

const Live = services(apiUrl).pipe(
  Layer.provideMerge(Layer.mergeAll(BrowserTransport.layer, BrowserStorage.layer(), BrowserConnectivity.layer))
)

app.pipe(
  Effect.provide(Live),
  Effect.tapErrorCause((cause) => Effect.zipRight(Effect.logError(cause), Effect.sync(showCrash))),
  Effect.runFork
)

// Without the worker the app still runs, but cannot be opened while offline.
Effect.runFork(Effect.ignoreLogged(Effect.tryPromise(() => navigator.serviceWorker.register("/worker.js"))))
