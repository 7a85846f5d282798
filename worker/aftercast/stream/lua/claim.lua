-- Take a partition whose lease is free or already ours, and rewind its group to the committed position.
-- Replies {'held'}, {'fatal', message} or {'ok', fence, sequence, oldest, position, consumed, next ID, last owner}.

local owner, lease_ms, group, format, partitions, settings = unpack(ARGV)

local problem = wrong_type()
if problem then return { 'fatal', problem } end

local holder = call('GET', lease)
if holder and holder ~= owner then return { 'held' } end

local stored = as_table(call('HGETALL', state))
if not stored.format then
  if call('EXISTS', journal, snapshots) > 0 then
    return { 'fatal', 'The key "' .. state .. '" is gone, but not the state it describes. Restore it, or delete "'
      .. journal .. '" and "' .. snapshots .. '" to start every series again.' }
  end
elseif stored.format ~= format and stored.format ~= format_with(true) then
  return { 'fatal', 'The state in "' .. state .. '" has format ' .. stored.format .. ', newer than the '
    .. format .. ' that this version reads. Upgrade Aftercast.' }
elseif stored.partitions ~= partitions then
  return { 'fatal', 'The state in "' .. state .. '" was written for ' .. stored.partitions
    .. ' partitions, but streams.partitions is ' .. partitions .. '.' }
end

-- A denied command would stop a commit halfway, so find out now.
for _, command in ipairs({
  { 'XADD', output, '*', 'f', 'v' }, { 'XTRIM', output, 'MAXLEN', '1' }, { 'XACK', input, group, '0-0' },
  { 'HSET', state, 'f', 'v' }, { 'HDEL', snapshots, 'f' },
}) do
  if not redis.acl_check_cmd(unpack(command)) then
    return { 'fatal', 'The Redis user may not run ' .. command[1] .. ', which the worker needs.' }
  end
end

local delivered
if call('EXISTS', input) == 1 then
  for _, flat in ipairs(call('XINFO', 'GROUPS', input)) do
    local info = as_table(flat)
    if info.name == group then delivered = info['last-delivered-id'] end
  end
end
if not delivered then call('XGROUP', 'CREATE', input, group, '0', 'MKSTREAM') end
local stream = as_table(call('XINFO', 'STREAM', input))

-- `consumed` counts the stream's entries up to `position`; -1 means that the reader must work it out.
local position, consumed = stored.position, tonumber(stored.consumed)
if not position then
  -- A group that was made before our first start says where to begin.
  position, consumed = delivered or '0-0', -1
  local first_pending = call('XPENDING', input, group)[2]
  if first_pending then
    local previous = call('XREVRANGE', input, '(' .. first_pending, '-', 'COUNT', '1')[1]
    position = previous and previous[1] or '0-0'
  end
elseif before(stream['last-generated-id'], position) or (not delivered and stream['entries-added'] < consumed) then
  -- This is a new stream under the old name.
  position, consumed = '0-0', -1
elseif not delivered or stream['entries-added'] < consumed then
  consumed = -1
end
if position == '0-0' and consumed < 0 then consumed = stream['entries-added'] - stream.length end
consumed = string.format('%d', consumed)

-- Whatever was delivered and not committed is delivered again, in order, to the new owner.
for _, flat in ipairs(call('XINFO', 'CONSUMERS', input, group)) do
  call('XGROUP', 'DELCONSUMER', input, group, as_table(flat).name)
end
call('XGROUP', 'SETID', input, group, position, 'ENTRIESREAD', consumed)

local fence = call('HINCRBY', state, 'fence', '1')
local sequence, oldest = stored.sequence or '0', stored.oldest or '1'
call('HSET', state, 'format', format_with(stored.ignored), 'partitions', partitions, 'owner', owner,
  'sequence', sequence, 'oldest', oldest, 'position', position, 'consumed', consumed)
-- For those who read the state without the worker's settings.
call('HDEL', state, 'settings', 'outlooks')
if settings ~= '' then call('HSET', state, 'settings', settings) end
if outlooks then call('HSET', state, 'outlooks', outlooks) end
call('SET', lease, owner, 'PX', lease_ms)

local waiting = redis.pcall('XRANGE', input, '(' .. position, '+', 'COUNT', '1')[1]
return { 'ok', fence, sequence, oldest, position, consumed, waiting and waiting[1] or '', stored.owner or '' }
