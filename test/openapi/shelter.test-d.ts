import type { Endpoint } from "effect-networking"
import { expectTypeOf } from "vitest"
import type { Adoptions, Pets, Schemas } from "./fixtures/shelter/index.js"

expectTypeOf<Endpoint.Success<typeof Pets.getPet>>().toEqualTypeOf<Schemas.Cat | Schemas.Dog>()
expectTypeOf<Endpoint.Input<typeof Pets.getPet>["params"]["id"]>().toEqualTypeOf<number | bigint>()
expectTypeOf<Endpoint.Success<typeof Adoptions.adopt>["status"]>().toEqualTypeOf<201 | 202>()

type NewPet = Endpoint.Input<typeof Pets.addPet>["body"]
export const tom: NewPet = { kind: "cat", name: "Tom", indoor: true }
// @ts-expect-error A request takes only the listed values.
export const lost: NewPet = { kind: "cat", name: "Tom", status: "lost" }
// @ts-expect-error The server gives the id.
export const numbered: NewPet = { kind: "cat", name: "Tom", id: 1 }

export const isIndoors = (pet: Schemas.Pet): boolean => pet.kind === "cat" && pet.indoor === true
export const newStatus: Schemas.Status = "fostered"
