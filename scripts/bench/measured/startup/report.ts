// Loaded before the measured program. Node ends its background work before this event, so that counts too.
process.on("exit", () => {
  const { system, user } = process.cpuUsage()
  console.log((user + system) / 1000)
})
