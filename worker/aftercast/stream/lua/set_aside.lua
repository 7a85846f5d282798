-- Replace a series' snapshot during a recovery. One that is damaged is first copied out of the way.
-- Replies 0 if the partition is no longer ours.

local owner, fence, series, replacement, is_damaged = unpack(ARGV)

if not owns(owner, fence) then return 0 end
if is_damaged == '1' then call('HSET', damaged, series, call('HGET', snapshots, series)) end
call('HSET', snapshots, series, replacement)
return 1
