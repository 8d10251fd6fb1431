// The tests that a runtime cannot pass in any form, by their names. docs/known-limits.md tells users of each.

const browsers = [
  // A browser follows redirects out of sight, so a secret header makes the call refuse them.
  // browser.integration.test.ts has the rules that hold there.
  /stays behind when the origin changes/,
  /^an API key in .* follows a redirect/,
  /^a loop ends after 10 redirects/,
  /^a location that is not HTTP/,
  // A Stream is read into a Blob before anything is sent.
  /^a DELETE refuses a stream of unknown length/,
  /^a 307 is refused for a body that cannot be sent twice/,
  /during an upload/,
  // A page is not told why a request failed, and never sees Set-Cookie.
  /to a refused port is retried/,
  /^each Set-Cookie/
]

export const impossible = {
  Bun: [],
  // Its decompressor takes no bytes for a stream that was cut.
  Deno: [/^an empty body under a gzip label/],
  Chromium: browsers,
  // It resends a GET that gets no answer even on a new connection.
  Firefox: [...browsers, /^transport errors and 503s share one counter/]
}
