-- Start a series over. A worker that holds the partition is asked to; otherwise it is done here.
-- The caller repeats this until the reply is 'done' or 'unknown'. The `state` hash holds one request at a time.
-- Other replies: 'asked' while it holds ours, and 'busy' while it holds another.

local series, request, asked, sequence, tombstone = unpack(ARGV)

local standing = call('HGET', state, 'reset')
if asked == '1' and standing ~= request then return 'done' end
if asked == '0' and call('HEXISTS', latest, series) == 0 and call('HSTRLEN', snapshots, series) <= #tombstone then
  return 'unknown'
end

local hold = call('HGET', state, 'hold')
local exporting = hold and tonumber(hold:match('%d+')) > tonumber(call('TIME')[1])
if call('EXISTS', lease) == 1 or exporting or call('HGET', state, 'sequence') ~= sequence then
  if standing and standing ~= request then return 'busy' end
  call('HSET', state, 'reset', request)
  return 'asked'
end

-- The fence shuts out a paused worker that still has the series in memory.
call('HINCRBY', state, 'fence', '1')
call('HSET', snapshots, series, tombstone)
call('HDEL', latest, series)
if outlooks then call('HDEL', outlooks, series) end
if standing == request then call('HDEL', state, 'reset') end
return 'done'
