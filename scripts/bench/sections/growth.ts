import { stopAll } from "../processes.js"
import type { Section } from "../section.js"
import { cacheGrowth } from "./growth/cache.js"
import { cassetteGrowth } from "./growth/cassette.js"
import { cookieGrowth } from "./growth/cookies.js"
import { outboxGrowth } from "./growth/outbox.js"

const growthParts = { outbox: outboxGrowth, cache: cacheGrowth, cookies: cookieGrowth, cassette: cassetteGrowth }

/** How the cost of what is stored follows its size, and what a store adds to calls that run at once. */
export const growth: Section = async (folder, options) => {
  for (const part of options.parts) {
    await growthParts[part](folder, options)
    await stopAll()
  }
}
