-- Take or renew a partition's lease for an import, or give it up if `seconds` is 0.
-- Replies 0 if another holds the lease, or if it ran out before a renewal.

local token, seconds, renewing = unpack(ARGV)

local holder = call('GET', lease)
if holder ~= token and (holder or renewing == '1') then return 0 end
if seconds == '0' then call('DEL', lease) else call('SET', lease, token, 'EX', seconds) end
return 1
