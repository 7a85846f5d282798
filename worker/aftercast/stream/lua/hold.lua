-- An export's hold: while it lasts, commits keep the whole journal and add their other changes to it.
-- Takes or renews the hold, or gives it up if `seconds` is 0.
-- Replies {'busy'}, {'lapsed'} or {'ok', the state's fields}.

local token, seconds, renewing = unpack(ARGV)

local now = tonumber(call('TIME')[1])
local deadline, holder = (call('HGET', state, 'hold') or '0 -'):match('(%d+) (.*)')
local live = tonumber(deadline) > now
if renewing == '1' and not (live and holder == token) then return { 'lapsed' } end
if live and holder ~= token then return { 'busy' } end
if seconds == '0' then
  call('HDEL', state, 'hold')
elseif call('EXISTS', state) == 1 then
  call('HSET', state, 'hold', string.format('%d %s', now + seconds, token))
end
return { 'ok', call('HGETALL', state) }
