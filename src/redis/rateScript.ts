/** The Lua script by which Redis hands out the slots of a shared rate limit. */
import { timerSlack } from "../middleware/limit/pace.js"

/** How long a free slot is kept for the process that has waited longest, in milliseconds. */
const claimGrace = 100

/**
 * `Pace`, as one atomic step on Redis's clock. Its key is a hash of times in microseconds, which is a stored format.
 * Arguments: the interval and the burst's credit in milliseconds, a pause (0 to take a slot), and since when the caller
 * has waited (0 at first). Gives the milliseconds to wait, and that time.
 *
 * `claim` reserves the next slot for the longest waiter. Without it, the process nearest to Redis would win every slot.
 */
export const rateScript: string = `
local time = redis.call('TIME')
local now = time[1] * 1000000 + time[2]
local interval, credit, pause = ARGV[1] * 1000, ARGV[2] * 1000, ARGV[3] * 1000
local since = tonumber(ARGV[4])
if since == 0 then since = now end
local kept = redis.call('HMGET', KEYS[1], 'due', 'seen', 'claim', 'claimEnds')
local back = math.max(0, (tonumber(kept[2]) or 0) - now)
local due, claim, claimEnds = (tonumber(kept[1]) or 0) - back, tonumber(kept[3]) or 0, (tonumber(kept[4]) or 0) - back
local ready = math.max(due - credit, now)
local wait = 0
if pause > 0 then
  due = math.max(due, now + pause + credit)
elseif claimEnds > now and claim < since then
  wait = math.max(ready, math.min(ready + interval / 2, claimEnds)) - now
elseif ready > now then
  wait, claim, claimEnds = ready - now, since, ready + ${claimGrace * 1000}
else
  if now - due > ${timerSlack * 1000} then due = now end
  due, claimEnds = due + interval, 0
end
local function whole(number) return string.format('%.0f', math.ceil(number)) end
redis.call('HSET', KEYS[1], 'due', whole(due), 'seen', whole(now), 'claim', whole(claim), 'claimEnds', whole(claimEnds))
redis.call('PEXPIRE', KEYS[1], whole(math.max(due - now, 0) / 1000 + 1000))
return { whole(wait / 1000), whole(since) }
`
