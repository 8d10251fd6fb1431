/** The wait between two tries at something that other processes share. */
import * as Duration from "effect/Duration"
import type * as Effect from "effect/Effect"
import { liveClock } from "../internal/fiber.js"

/** Sleeps in real time, as Redis and other processes do, whichever Clock the program runs on. */
export const pause = (millis: number): Effect.Effect<void> => liveClock.sleep(Duration.millis(Math.ceil(millis)))
