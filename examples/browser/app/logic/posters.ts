import { Effect } from "effect"
import { putPoster } from "../endpoints.js"
import { Films } from "../services.js"

/** Gives the new poster's path, and tells `onProgress` the share that is sent, from 0 to 1. */
export const uploadPoster = (id: number, image: File, onProgress: (share: number) => void) =>
  Films.call(
    putPoster,
    { params: { id }, body: image },
    { onUploadProgress: ({ bytes }) => Effect.sync(() => onProgress(bytes / Math.max(image.size, 1))) }
  ).pipe(Effect.map((reply) => reply.poster))
