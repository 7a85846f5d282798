-- Extend our lease, or give it up if `lease_ms` is 0. Replies 0 if the partition is no longer ours.
-- A lease that ran out is still ours to renew while nobody else has claimed the partition.

local owner, fence, lease_ms = unpack(ARGV)

-- Giving up needs no fence: the reply to the claim that holds it may have been lost.
if lease_ms == '0' then return call('GET', lease) == owner and call('DEL', lease) or 0 end

if not owns(owner, fence) then return 0 end
call('SET', lease, owner, 'PX', lease_ms)
return 1
