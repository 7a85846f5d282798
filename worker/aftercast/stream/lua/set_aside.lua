-- Move a damaged snapshot out of the way, leaving a mark from which its series starts again.
-- Replies 0 if the partition is no longer ours.

local owner, fence, series, mark = unpack(ARGV)

if not owns(owner, fence) then return 0 end
call('HSET', damaged, series, call('HGET', snapshots, series))
call('HSET', snapshots, series, mark)
return 1
