#!lua flags=allow-oom
-- The start of every script. A script that fails is not rolled back, so each checks all before it writes.
-- The flag lets a full server finish a commit: that is how the backlog which filled it gets drained.

local input, output, rejected, latest, state, lease, journal, snapshots, damaged, alerts, outlooks = unpack(KEYS)
local call = redis.call

local KINDS = { 'stream', 'stream', 'stream', 'hash', 'hash', 'string', 'stream', 'hash', 'hash', 'stream', 'hash' }

-- A message about the first key that holds the wrong kind of value, or nil.
local function wrong_type()
  for i, key in ipairs(KEYS) do
    local kind = call('TYPE', key).ok
    if kind ~= 'none' and kind ~= KINDS[i] then
      return 'The key "' .. key .. '" holds a ' .. kind .. ', but the worker needs a ' .. KINDS[i] .. ' there.'
    end
  end
end

-- Whether nobody has claimed the partition since `owner` was given `fence`.
local function owns(owner, fence)
  local held = call('HMGET', state, 'owner', 'fence')
  return held[1] == owner and held[2] == fence
end

-- The format of the keys, which is higher while there are ignored spans. See records.py.
local function format_with(spans)
  return spans and '101' or '1'
end

-- The token that a request starts with, or nil if there is no request.
local function token_of(request)
  return request and request:sub(1, 64):match('^[^ ]*') or nil
end

local function as_table(flat)
  local fields = {}
  for i = 1, #flat, 2 do fields[flat[i]] = flat[i + 1] end
  return fields
end

-- Whether entry ID a comes before b. The halves are 64 bits wide, too wide for Lua's numbers.
local function before(a, b)
  local a_time, a_count = a:match('(%d+)-(%d+)')
  local b_time, b_count = b:match('(%d+)-(%d+)')
  if a_time == b_time then a_time, b_time = a_count, b_count end
  if #a_time ~= #b_time then return #a_time < #b_time end
  return a_time < b_time
end
