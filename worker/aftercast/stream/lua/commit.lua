-- Commit one batch. The steps are numbered as in commit.py and docs/architecture.md.
-- Replies 'ok', or why nothing was written. Numbers arrive as strings, since Lua would round them.

local owner, fence, group, consumer, max_length, trim_input, record = unpack(ARGV, 1, 7)
local batch = cmsgpack.unpack(ARGV[8])
local ids = batch.ids
-- The snapshots are most of the bytes. As arguments of their own, they are copied once less.
batch.snapshots = {}
for i = 9, #ARGV do batch.snapshots[i - 8] = ARGV[i] end

-- `unpack` fails near 8,000 values. The size is even, to keep field-value pairs together.
local CHUNK = 4000
local function call_in_chunks(values, ...)
  local head = { ... }
  for first = 1, #values, CHUNK do
    local last = math.min(first + CHUNK - 1, #values)
    if head[3] then
      call(head[1], head[2], head[3], unpack(values, first, last))
    else
      call(head[1], head[2], unpack(values, first, last))
    end
  end
end

local function cap(stream)
  call('XTRIM', stream, 'MAXLEN', '~', max_length, 'LIMIT', '100000')
end

-- 3. Check.
local problem = wrong_type()
if problem then return problem end
if not owns(owner, fence) then return 'another worker has claimed the partition, or Redis lost its data' end
local sequence, hold = unpack(call('HMGET', state, 'sequence', 'hold'))
if sequence ~= batch.follows then return 'Redis does not hold the previous commit' end
local pending = call('XPENDING', input, group)
for _, holder in ipairs(pending[4] or {}) do
  if holder[1] ~= consumer then return 'another consumer took entries from the group' end
end
if ids[1] and pending[2] ~= ids[1] then return 'the batch does not follow the committed position' end
local prefix, names = batch.channel_prefix, batch.columns[1]
for i = 1, prefix and #names or 0 do
  if not redis.acl_check_cmd('PUBLISH', prefix .. names[i], '') then
    return 'the Redis user may not publish on every channel that starts with "' .. prefix .. '"'
  end
end

-- 4. Record the state change. The journal goes first: it is the one write that Redis could refuse, by its ID.
local held = hold and tonumber(hold:match('%d+')) > tonumber(call('TIME')[1])
if held then
  -- An export is scanning the hashes, and will bring what it read up to date from these changes.
  local changes = cmsgpack.pack({ batch.snapshots, batch.latest, batch.gone, batch.outlooks, batch.no_outlook })
  call('XADD', journal, batch.sequence .. '-0', 'batch', record, 'changes', changes)
else
  call('XADD', journal, 'MINID', batch.oldest, batch.sequence .. '-0', 'batch', record)
end
call_in_chunks(batch.snapshots, 'HSET', snapshots)
if not held then call_in_chunks(batch.spent_tombstones, 'HDEL', snapshots) end
if batch.request ~= '' and token_of(call('HGET', state, 'reset')) == batch.request then
  call('HDEL', state, 'reset')
  call('HSET', state, 'answer', batch.answer)
end
if batch.ignored then
  call('HSET', state, 'format', format_with(batch.ignored ~= ''), 'ignored', batch.ignored)
  if batch.ignored == '' then call('HDEL', state, 'ignored') end
end
call('HSET', state, 'sequence', batch.sequence, 'oldest', batch.oldest,
  'position', batch.position, 'consumed', batch.consumed)

-- 5. Publish.
local columns = batch.columns
if columns[1][1] then
  local command, width = { 'XADD', output, '*' }, #columns
  for j = 1, width do command[2 * j + 2], command[2 * j + 3] = batch.fields[j], '' end
  for i = 1, #columns[1] do
    for j = 1, width do command[2 * j + 3] = columns[j][i] end
    call(unpack(command))
  end
  cap(output)
end
call_in_chunks(batch.latest, 'HSET', latest)
call_in_chunks(batch.gone, 'HDEL', latest)
if outlooks then
  call_in_chunks(batch.outlooks, 'HSET', outlooks)
  call_in_chunks(batch.no_outlook, 'HDEL', outlooks)
end
for _, fields in ipairs(batch.rejections) do call('XADD', rejected, '*', unpack(fields)) end
if batch.rejections[1] then cap(rejected) end
for _, fields in ipairs(batch.alerts) do call('XADD', alerts, '*', unpack(fields)) end
if batch.alerts[1] then cap(alerts) end
for i = 1, prefix and #names or 0 do call('PUBLISH', prefix .. names[i], batch.messages[i]) end

-- 6. Acknowledge, and trim what no group needs any more.
call_in_chunks(ids, 'XACK', input, group)
if trim_input == '1' then
  local keep = batch.position
  for _, flat in ipairs(call('XINFO', 'GROUPS', input)) do
    local info = as_table(flat)
    if info.name ~= group then
      local needed = info['last-delivered-id']
      local first_pending = info.pending > 0 and call('XPENDING', input, info.name)[2]
      if first_pending and before(first_pending, needed) then needed = first_pending end
      if before(needed, keep) then keep = needed end
    end
  end
  call('XTRIM', input, 'MINID', '~', keep, 'LIMIT', '100000')
end
return 'ok'
