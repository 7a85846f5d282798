#!lua flags=no-writes
-- Which of some commands the user may not run. ARGV[1] is a MessagePack list of them, each a list of words.
-- Replies with their indexes, from 0. None of them is run.
-- It uses what the other scripts need of a server: flags, MessagePack and `acl_check_cmd`.

local denied = {}
for index, command in ipairs(cmsgpack.unpack(ARGV[1])) do
  if not redis.acl_check_cmd(unpack(command)) then denied[#denied + 1] = index - 1 end
end
return denied
