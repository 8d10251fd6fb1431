import { answer } from "./answer.js"
import { clients } from "./clients/index.js"
import { drive } from "./drive.js"
import { liveHeap } from "./memory.js"
import { works } from "./workload.js"

const client = await clients.ours.make(process.argv[2]!)
let sent = 0

answer(async ({ calls }: { readonly calls: number }) => {
  await drive(client, works.small, () => sent < calls && ++sent > 0)
  return liveHeap()
})
