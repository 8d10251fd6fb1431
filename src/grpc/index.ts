/** The entry point `effect-networking/grpc`. It needs `@bufbuild/protobuf` 2, and loads in browsers too. */

/** Endpoints for the methods of a gRPC, gRPC-Web or Connect service. */
export * as Grpc from "./Grpc.js"
