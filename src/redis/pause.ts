import * as Duration from "effect/Duration"
import type * as Effect from "effect/Effect"
import { liveClock } from "../internal/fiber.js"

/** Sleeps in real time, which is the time that Redis keeps, whichever Clock the program runs on. */
export const pause = (millis: number): Effect.Effect<void> => liveClock.sleep(Duration.millis(Math.ceil(millis)))
