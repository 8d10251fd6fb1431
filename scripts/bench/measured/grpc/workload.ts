/** The one message that the server sends: about 200 bytes. */
export const movie = {
  id: 550,
  title: "The Long Way Round",
  overview:
    "A ferry pilot takes the wrong channel in the fog, and spends a summer among the islands finding the way back to a harbour that has moved on without her.",
  rating: 8.4,
  genres: [18, 53, 35]
}

/** The replies of one call, and how many calls are in flight. */
export const works = {
  unary: { label: "Unary", replies: 1, inFlight: 32 },
  stream: { label: "A stream of 1,000 replies", replies: 1000, inFlight: 4 }
}

export type Work = keyof typeof works

export const labels = {
  ours: "effect-networking",
  connect: "connect-node",
  "grpc-js": "grpc-js with protobufjs",
  "grpc-js-es": "grpc-js with @bufbuild/protobuf"
}

export type ClientName = keyof typeof labels
