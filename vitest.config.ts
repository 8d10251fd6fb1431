import { availableParallelism } from "node:os"
import { defineConfig } from "vitest/config"
import { entryPoints } from "./scripts/entryPoints.js"

const integration = "test/**/*.integration.test.ts"

export default defineConfig({
  resolve: {
    alias: entryPoints.map(({ name, source }) => ({ find: new RegExp(`^${name}$`), replacement: source }))
  },
  test: {
    // Loading Effect takes longer than most files' tests do, so a worker loads it once and runs many files.
    isolate: false,
    setupFiles: ["test/support/cleanUp.ts"],
    // Vitest leaves one core free, which on two cores means one worker.
    maxWorkers: Math.max(2, availableParallelism() - 1),
    projects: [
      {
        extends: true,
        test: { name: "unit", include: ["{test,examples}/**/*.test.ts"], exclude: [integration], testTimeout: 120_000 }
      },
      {
        extends: true,
        test: { name: "integration", include: [integration], testTimeout: 120_000, hookTimeout: 120_000 }
      }
    ]
  }
})
