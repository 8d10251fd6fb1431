/** What the generator knows of an operation, whichever version of OpenAPI it came from. */
import type { FieldStyle } from "../../protocol/query.js"
import type { Document } from "../document/load.js"
import type { Note, Place } from "../document/place.js"
import type { Refs } from "../document/refs.js"
import type { SchemaGraph } from "../schemas/graph.js"
import type { Field, SchemaNode } from "../schemas/model.js"

/** What reading one operation needs. Its notes are shown only if it is written. */
export interface Reading {
  readonly document: Document
  readonly refs: Refs
  readonly graph: SchemaGraph
  readonly notes: Array<Note>
}

/** A parameter, or a field of a form. */
export interface Parameter extends Field {
  /** How a query or a form writes it, where that is not the default. */
  readonly style?: FieldStyle | undefined
  /** Set where it is sent as one text: as JSON, or as a list with these marks. */
  readonly text?: "json" | readonly [separator: string, equals?: string] | undefined
}

export type RequestBody = { readonly required: boolean } & (
  | { readonly kind: "json"; readonly node: SchemaNode; readonly type: string }
  | {
      readonly kind: "form" | "multipart"
      readonly node: SchemaNode
      /** The fields that are not written in the default way. */
      readonly special: ReadonlyArray<Parameter>
    }
  | { readonly kind: "text" | "stream" }
)

/** How the body of a response is read. With no `node`, the data of an event is text. */
export type Reply =
  | { readonly kind: "void" | "text" | "bytes" }
  | { readonly kind: "json" | "ndjson"; readonly node: SchemaNode }
  | {
      readonly kind: "sse"
      readonly node: SchemaNode | undefined
      /** The data of each event, by the event's name, where the document tells them apart. */
      readonly events?: ReadonlyArray<readonly [name: string, node: SchemaNode | undefined]> | undefined
      readonly until: string | undefined
    }

/** Replies by `"200"`, `"4xx"` or `"default"`. */
export type Replies = ReadonlyArray<readonly [status: string, reply: Reply]>

export interface Operation {
  readonly place: Place
  readonly method: "get" | "put" | "post" | "delete" | "options" | "head" | "patch"
  /** The path as an endpoint writes it. */
  readonly path: string
  readonly id: string | undefined
  /** The name that it gets, unless another operation has that already. */
  readonly wish: string
  readonly tags: ReadonlyArray<string>
  readonly isPublic: boolean
  /** Its own server, where that is not the document's. */
  readonly server: string | undefined
  readonly params: ReadonlyArray<Parameter>
  readonly query: ReadonlyArray<Parameter>
  readonly headers: ReadonlyArray<Parameter>
  readonly cookies: ReadonlyArray<Parameter>
  readonly fixedHeaders: ReadonlyArray<readonly [name: string, value: string]>
  readonly body: RequestBody | undefined
  readonly success: Replies
  readonly errors: Replies
  readonly notes: Array<Note>
}
