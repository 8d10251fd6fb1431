// A document that puts troublesome text and names in every place that can hold them.
import { documentOf, json, object, ref, string } from "./harness.js"

const code = "globalThis.escaped = true"
export const texts = [
  `*/ ${code}; /*`,
  `"); ${code}; ("`,
  `\`\${${code}}\``,
  `\\"\n${code}\u2028${code}\r//`,
  "@deprecated @ts-nocheck @internal\n//# sourceMappingURL=x\n\u202e\u001b[2J\ud800",
  ..."../../outside /etc/x C:\\x con index support Support schemas Schemas Schema Body Endpoint Object ReadonlyArray Int64 named struct".split(
    " "
  ),
  ..."__proto__ constructor toString default class await then undefined pets Pets PETS pets2 1 日本語 ß ast".split(" "),
  "",
  "x".repeat(400)
]

const each = (make) => Object.fromEntries(texts.map((text, at) => [text, make(text, at)]))
const refTo = (text) => ref(encodeURIComponent(text.toWellFormed().replaceAll("~", "~0").replaceAll("/", "~1")))

export const hostile = documentOf(
  Object.fromEntries(
    texts.map((text, at) => [
      `/p${at}/{${text}}`,
      {
        post: {
          operationId: text,
          tags: [text, "all"],
          summary: text,
          description: text,
          servers: [{ url: text }],
          parameters: [
            ...["path", "query", "header", "cookie"].map((place) => ({
              name: text,
              in: place,
              description: text,
              schema: { ...string, default: text }
            })),
            { name: "list", in: "query", explode: false, schema: { type: "array", items: { enum: [text] } } }
          ],
          requestBody: { content: { [`application/${text}+json`]: { schema: object({ [text]: refTo(text) }) } } },
          responses: {
            200: json(ref("All")),
            [text]: json(string),
            201: { content: { "text/event-stream": { schema: object({ event: { const: text }, data: string }) } } }
          }
        }
      }
    ])
  ),
  {},
  {
    tags: texts.map((name) => ({ name, description: name })),
    servers: texts.map((text) => ({
      url: `https://{${text}}/${text}`,
      description: text,
      variables: { [text]: { default: text, description: text } }
    })),
    components: {
      schemas: {
        ...each((text) => ({ ...object({ [text]: { enum: [text], description: text } }), description: text })),
        All: object(
          each((text) => ({ const: text })),
          []
        )
      },
      securitySchemes: each((text, at) => ({
        type: "apiKey",
        in: ["query", "header", "cookie"][at % 3],
        name: text,
        description: text
      }))
    }
  }
)
