#!/usr/bin/env node
/** The package's executable. */
import { run } from "./command.js"

process.exitCode = await run(process.argv.slice(2), {
  cwd: process.cwd(),
  print: (line) => process.stdout.write(`${line}\n`),
  warn: (line) => process.stderr.write(`${line}\n`)
})
