// What any program on Effect's HTTP client pays before it does anything.
import "@effect/platform/HttpClient"
import "effect/Schema"
