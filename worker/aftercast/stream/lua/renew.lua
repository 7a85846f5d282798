-- Extend our lease, or with a length of 0 give it up. Replies 0 if the partition is no longer ours.
-- A lease that ran out is still ours to renew while nobody else has claimed the partition.

local owner, fence, lease_ms = unpack(ARGV)

if not owns(owner, fence) then return 0 end
if lease_ms == '0' then call('DEL', lease) else call('SET', lease, owner, 'PX', lease_ms) end
return 1
