-- Every operation on one shard. Layout 1 is three keys under one hash tag:
--
--   values   hash        key -> value
--   entries  hash        key -> "size boost tick", and the shard's own fields, which start with #
--   order    sorted set  tick .. key, scored by time of last use + boost
--
-- A tick is 16 hex digits that count uses, so equal scores sort least recently used first.
--
-- While a slot migrates, Redis refuses a script any key that does not exist, and a hash or set that
-- is emptied stops existing. So each verb adds before it removes.

local values, entries, order = KEYS[1], KEYS[2], KEYS[3]
local verb, layout, time, key = ARGV[1], ARGV[2], tonumber(ARGV[3]), ARGV[4]

local TICK_DIGITS = 16
local REMOVALS_REMEMBERED = 512
local MOST_EVICTIONS = 256 -- In one call, as every client of the server waits for it.
local REFUSED, STORED, UNFINISHED = 0, 1, 2

local function wipe()
  redis.call('UNLINK', values, entries, order)
end

if verb == 'clear' then
  return wipe()
end

local stored = redis.call('HMGET', entries, '#layout', '#accounts')
if stored[1] and stored[1] ~= layout then
  return redis.error_reply('LAYOUT Redis holds it as "' .. stored[1] .. '" and this client needs "'
    .. layout .. '": match the stored settings, or use another name')
end

-- tostring keeps only 14 digits.
local function exact(number)
  return string.format('%.17g', number)
end

local accounts = {}
for number in string.gmatch(stored[2] or '0 0 0 -inf 0', '%S+') do
  accounts[#accounts + 1] = tonumber(number)
end
local count, total, tick, now, lost = unpack(accounts)

-- Redis may evict any of the three keys, and does not undo a script that failed halfway.
if redis.call('HLEN', values) ~= count or redis.call('ZCARD', order) ~= count
    or (stored[1] and not stored[2]) then
  wipe()
  count, total = 0, 0
end

-- The accounts are absent while a change is under way, which is how a half-made one shows.
-- A full Redis refuses only a script's first write, and never this one: reads and deletes go on.
local changing = false
local function change()
  if not changing then
    changing = true
    redis.call('HDEL', entries, '#accounts')
  end
end

-- A step back, as after a failover, counts as no time passed, and time then runs on.
local function read_clock()
  if not time then
    local clock = redis.call('TIME')
    time = clock[1] + clock[2] / 1e6
  end
  if time + lost < now then
    lost = lost + (now - (time + lost))
  else
    now = time + lost
  end
  return now
end

local function find(name)
  local record = redis.call('HGET', entries, name) or ''
  local size, boost, used = string.match(record, '(%S+) (%S+) (%S+)')
  return size and {key = name, size = tonumber(size), boost = tonumber(boost), tick = used}
end

-- The entry with this many below it in the order, and its priority.
local function ranked(rank)
  local member = redis.call('ZRANGE', order, rank, rank, 'WITHSCORES')
  if member[1] then
    return find(string.sub(member[1], TICK_DIGITS + 1)), tonumber(member[2])
  end
end

local function file(entry, priority)
  change()
  redis.call('ZADD', order, exact(priority), entry.tick .. entry.key)
  redis.call('HSET', entries, entry.key,
    exact(entry.size) .. ' ' .. exact(entry.boost) .. ' ' .. entry.tick)
end

local function use(entry)
  local previous = entry.tick
  tick = tick + 1
  entry.tick = string.format('%0' .. TICK_DIGITS .. 'x', tick)
  file(entry, read_clock() + entry.boost)
  if previous then
    redis.call('ZREM', order, previous .. entry.key)
  end
end

local function remove(entry)
  change()
  redis.call('HDEL', values, entry.key)
  redis.call('HDEL', entries, entry.key)
  redis.call('ZREM', order, entry.tick .. entry.key)
  count, total = count - 1, total - entry.size
end

local verbs = {}

function verbs.accounts()
  local _, priority = ranked(0)
  return {count, exact(total), exact(priority or math.huge)}
end

function verbs.scan(cursor)
  local page, keys = redis.call('HSCAN', entries, cursor, 'COUNT', 500), {}
  for i = 1, #page[2], 2 do
    if string.sub(page[2][i], 1, 1) ~= '#' then
      keys[#keys + 1] = page[2][i]
    end
  end
  return {page[1], keys}
end

function verbs.contains()
  return redis.call('HEXISTS', values, key)
end

function verbs.peek()
  return redis.call('HGET', values, key)
end

function verbs.get()
  local entry = find(key)
  if entry then
    use(entry)
    return verbs.peek()
  end
end

function verbs.rehint(boost)
  local entry = find(key)
  if entry and entry.boost ~= tonumber(boost) then
    local used = redis.call('ZSCORE', order, entry.tick .. key) - entry.boost
    entry.boost = tonumber(boost)
    file(entry, used + entry.boost)
  end
  return entry and 1
end

-- The lowest entries, other than the key's own, that make up `excess`; and whether they are enough.
local function choose_victims(excess)
  local victims = {}
  for rank = 0, count - 1 do
    if excess <= 0 then
      break
    elseif #victims == MOST_EVICTIONS then
      return victims, false
    end
    local victim = ranked(rank)
    if victim.key ~= key then
      victims[#victims + 1] = victim
      excess = excess - victim.size
    end
  end
  return victims, true
end

function verbs.put(value, size, boost, maxsize, selective)
  size, boost, maxsize = tonumber(size), tonumber(boost), tonumber(maxsize)
  -- As the first write, this is what a full Redis refuses, before anything has changed.
  redis.call('HSET', entries, '#layout', layout)
  change()
  local old = find(key)
  local growth = size - (old and old.size or 0)
  local victims, enough = choose_victims(total + growth - maxsize)
  if selective == '1' and victims[1] and not old
      and read_clock() + boost < select(2, ranked(0)) then
    return REFUSED
  end
  if enough then
    redis.call('HSET', values, key, value)
    use({key = key, size = size, boost = boost, tick = old and old.tick})
    count, total = count + (old and 0 or 1), total + growth
  end
  for _, victim in ipairs(victims) do
    remove(victim)
  end
  return enough and STORED or UNFINISHED
end

function verbs.setdefault(...)
  return verbs.get() or verbs.put(...)
end

-- redis-py sends a command again when its reply is lost. Each removal brings a token, so that the
-- repeat answers 0 and takes no second entry.
local function take(entry, token, reply)
  -- This removes nothing. A replica refuses it, and so cannot say that the primary lacks the key.
  redis.call('HDEL', entries, '#')
  local tokens = redis.call('HGET', entries, '#removals') or ''
  if string.find(tokens, token, 1, true) then
    return 0
  elseif entry then
    reply = reply or {entry.key, redis.call('HGET', values, entry.key)}
    remove(entry)
    tokens = string.sub(token .. tokens, 1, REMOVALS_REMEMBERED * #token)
    redis.call('HSET', entries, '#removals', tokens)
    return reply
  end
end

function verbs.delete(token)
  return take(find(key), token, 1)
end

function verbs.pop(token)
  return take(find(key), token)
end

function verbs.popitem(token)
  return take((ranked(0)), token)
end

local reply = verbs[verb](unpack(ARGV, 5))
if changing then
  redis.call('HSET', entries, '#accounts',
    table.concat({exact(count), exact(total), exact(tick), exact(now), exact(lost)}, ' '))
end
return reply or nil
