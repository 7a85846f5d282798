-- Take or renew a partition's lease for an import, or with a length of 0 give it up.
-- Replies 0 if the lease is not ours to have.

local token, seconds, renewing = unpack(ARGV)

local holder = call('GET', lease)
if holder ~= token and (holder or renewing == '1') then return 0 end
if seconds == '0' then call('DEL', lease) else call('SET', lease, token, 'EX', seconds) end
return 1
