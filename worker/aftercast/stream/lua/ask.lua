-- Leave a request for the partition's worker. The `state` hash holds one at a time.
-- With no worker, a reset is done here: its series and their tombstones follow the first three arguments.
-- Replies 'asked' while the hash holds ours, 'busy' while it holds another, 'done' if it was done here, and
-- 'gone' if ours was left earlier and is no longer there. `request` is then only its token.

local request, asked, sequence = unpack(ARGV, 1, 3)

local standing = token_of(call('HGET', state, 'reset'))
local ours = standing == token_of(request)
if asked == '1' and not ours then return 'gone' end

local hold = call('HGET', state, 'hold')
local exporting = hold and tonumber(hold:match('%d+')) > tonumber(call('TIME')[1])
if #ARGV == 3 or call('EXISTS', lease) == 1 or exporting or call('HGET', state, 'sequence') ~= sequence then
  if standing and not ours then return 'busy' end
  if not ours then call('HSET', state, 'reset', request) end
  return 'asked'
end

-- The fence shuts out a paused worker that still has the series in memory.
call('HINCRBY', state, 'fence', '1')
for i = 4, #ARGV, 2 do
  call('HSET', snapshots, ARGV[i], ARGV[i + 1])
  call('HDEL', latest, ARGV[i])
  if outlooks then call('HDEL', outlooks, ARGV[i]) end
end
if ours then call('HDEL', state, 'reset') end
return 'done'
