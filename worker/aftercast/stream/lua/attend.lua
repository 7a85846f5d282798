#!lua flags=allow-oom
-- Keep a worker on the roll, the hash of live workers, for `length` ms more; 0 takes it off. Workers whose
-- time has run out are dropped.
-- Replies {live workers, how many of them came before us}, or a message if the key is of the wrong kind.

local roll, name, length = KEYS[1], ARGV[1], tonumber(ARGV[2])
local call = redis.call

local kind = call('TYPE', roll).ok
if kind ~= 'none' and kind ~= 'hash' then
  return 'The key "' .. roll .. '" holds a ' .. kind .. ', but the worker needs a hash there.'
end
if length == 0 then
  call('HDEL', roll, name)
  return { 0, 0 }
end

local time = call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)

-- A worker's value is its ticket, which rises with each arrival, and the time at which it is dropped.
local tickets, last_ticket, ticket, left = {}, 0, nil, 0
local flat = call('HGETALL', roll)
for i = 1, #flat, 2 do
  local number, expiry = flat[i + 1]:match('^(%d+) (%d+)$')
  number, expiry = tonumber(number), tonumber(expiry)
  if flat[i] == name and number then
    ticket, left = number, expiry - now
  elseif not number or expiry <= now then
    call('HDEL', roll, flat[i])
  else
    tickets[#tickets + 1] = number
    last_ticket = math.max(last_ticket, number)
  end
end
ticket = ticket or last_ticket + 1

-- The time is extended only once a quarter of it has passed, so most calls write nothing.
if left <= length * 0.75 or left > length then
  call('HSET', roll, name, string.format('%d %d', ticket, now + length))
end

local seniors = 0
for _, other in ipairs(tickets) do
  if other < ticket then seniors = seniors + 1 end
end
return { #tickets + 1, seniors }
