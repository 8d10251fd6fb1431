// Keeps the app's own files, so that it opens with no network. The API's replies are HttpCache's job.
const files = ["/", "/app.js", "/style.css", "/icon.svg"]

const keep = async (path, response) => {
  if (response.ok) await (await caches.open("app")).put(path, response.clone())
  return response
}

self.addEventListener("install", (event) => event.waitUntil(caches.open("app").then((cache) => cache.addAll(files))))

self.addEventListener("fetch", (event) => {
  const { origin, pathname } = new URL(event.request.url)
  if (origin !== location.origin || !files.includes(pathname)) return
  event.respondWith(
    fetch(event.request).then(
      (response) => keep(pathname, response),
      () => caches.match(pathname)
    )
  )
})
