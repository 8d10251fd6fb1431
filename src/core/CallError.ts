/** The entry point of the four errors. The main entry point exports the same names directly, not as a namespace. */
export { ApiError, type CallError, DecodingError, LoadingError, UnauthorizedError } from "./errors.js"
