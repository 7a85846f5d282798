#!lua
-- Add a source's entries and move its mark, the time up to which it has added all, in one step.
-- ARGV: the group, the source, the mark that the caller expects, the new one, and [series, ts, value, ...].
-- Entries up to the stored mark are in already, so sending twice does no harm.
-- Replies the mark, or nothing if it is missing; and how many entries the worker has still to read.

local input, marks = unpack(KEYS)
local group, source, expected, new = unpack(ARGV, 1, 4)
local mark = tonumber(redis.call('HGET', marks, source))
if not mark then return { false, 0 } end

local waiting = redis.call('XLEN', input)
for _, flat in ipairs(waiting > 0 and redis.call('XINFO', 'GROUPS', input) or {}) do
  local info = {}
  for i = 1, #flat, 2 do info[flat[i]] = flat[i + 1] end
  if info.name == group then waiting = info.lag or 0 end
end

-- A lower mark than expected means that a failover has lost some entries. The caller goes back for them.
if mark >= tonumber(expected) and mark < tonumber(new) then
  local rows = cmsgpack.unpack(ARGV[5])
  for i = 1, #rows, 3 do
    if rows[i + 1] > mark then
      redis.call('XADD', input, '*', 'series', rows[i], 'ts', string.format('%d', rows[i + 1]), 'value', rows[i + 2])
    end
  end
  redis.call('HSET', marks, source, new)
  mark = tonumber(new)
end
return { mark, waiting }
