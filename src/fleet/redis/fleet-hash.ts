import { nowMs } from '../../base/clock.js';
import { defineScript, type Script } from './client.js';
import type { RedisLink } from './link.js';

/** An entry dated further ahead of Redis's clock than this loses to any other. */
const MAX_AHEAD_MS = 5000;
const MAX_FIELDS = 10_000;
const MAX_ENTRY_BYTES = 65_536;
const KEY_EXPIRY_MS = 7 * 24 * 3_600_000;
const ENTRY = /^(\d{1,15}) (\d{1,15}) (.*)$/s;
const TURNS = 'turns:';

/** A field of the fleet's hash. Its times are on Redis's clock, the only one that all app servers have in common. */
export interface HashField {
  /** Of two entries for a field, the later one stands. */
  readonly stampMs: number;
  /** May be infinite. */
  readonly expiresMs: number;
  readonly text: string;
}

/** What one app server writes to the hash. */
export interface FleetUpdate {
  readonly entries: ReadonlyMap<string, HashField>;
  /** How many turns of each pool's rotation it leases. */
  readonly turns: ReadonlyMap<string, number>;
}

/** The hash just after an update. */
export interface FleetSnapshot {
  /** On the clock of this process. */
  readonly sentAtMs: number;
  readonly redisNowMs: number;
  /** Changes when Redis has lost its data. */
  readonly epoch: string;
  readonly entries: ReadonlyMap<string, HashField>;
  /** By pool, the first turn that is not leased yet. */
  readonly turns: ReadonlyMap<string, number>;
}

// An update that a client sends again after reconnecting does no harm: its entries are outdated or expired by then.
const EXCHANGE: Script = defineScript(
  1,
  `local key = KEYS[1]
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
local function whole(number) return string.format('%.0f', number) end
local function isTurns(field) return field:sub(1, ${TURNS.length}) == '${TURNS}' end
local function rank(entry)
  local stamp, expires = (entry or ''):match('^(%d+) (%d+) ')
  if not stamp or #stamp > 15 or #expires > 15 or #entry > ${MAX_ENTRY_BYTES} then return -1 end
  if expires ~= '0' and tonumber(expires) <= now then return -1 end
  return tonumber(stamp) > now + ${MAX_AHEAD_MS} and 0 or tonumber(stamp)
end

local size = redis.pcall('HLEN', key)
if type(size) ~= 'number' or size > ${MAX_FIELDS} then redis.call('DEL', key) end
redis.call('HSETNX', key, 'epoch', whole(now))
redis.call('PEXPIRE', key, ${KEY_EXPIRY_MS})
for i = 1, #ARGV, 2 do
  local field, value = ARGV[i], ARGV[i + 1]
  local stored = redis.call('HGET', key, field)
  if isTurns(field) then
    local count = stored and #stored < 15 and stored:match('^%d+$') or 0
    redis.call('HSET', key, field, whole(count + value))
  elseif rank(value) > rank(stored) then
    redis.call('HSET', key, field, value)
  end
end

local reply, all = { whole(now) }, redis.call('HGETALL', key)
for i = 1, #all, 2 do
  if all[i] == 'epoch' or isTurns(all[i]) or rank(all[i + 1]) >= 0 then
    reply[#reply + 1] = all[i]
    reply[#reply + 1] = all[i + 1]
  else
    redis.call('HDEL', key, all[i])
  end
end
return reply`,
);

/** As the script ranks it. */
export function rankOf({ stampMs }: HashField, redisNowMs: number): number {
  return stampMs > redisNowMs + MAX_AHEAD_MS ? 0 : stampMs;
}

/** Posts and reads in one atomic step. `post` is asked once there is a connection. Undefined while Redis is down. */
export async function exchange(
  link: RedisLink,
  key: string,
  post: () => FleetUpdate,
): Promise<FleetSnapshot | undefined> {
  let sentAtMs = 0;
  const reply = await link.heartbeat(EXCHANGE, () => {
    const { entries, turns } = post();
    sentAtMs = nowMs();
    return [
      key,
      ...[...entries].flatMap(([field, entry]) => [field, formatEntry(entry)]),
      ...[...turns].flatMap(([pool, count]) => [TURNS + pool, String(count)]),
    ];
  });
  return reply && parseSnapshot(reply, sentAtMs);
}

function formatEntry({ stampMs, expiresMs, text }: HashField): string {
  return `${stampMs} ${Number.isFinite(expiresMs) ? expiresMs : 0} ${text}`;
}

function parseSnapshot(reply: readonly string[], sentAtMs: number): FleetSnapshot {
  const entries = new Map<string, HashField>();
  const turns = new Map<string, number>();
  let epoch = '';
  for (let index = 1; index < reply.length; index += 2) {
    const field = reply[index] as string;
    const value = reply[index + 1] as string;
    const [, stamp, expires, text] = ENTRY.exec(value) ?? [];
    if (field === 'epoch') epoch = value;
    else if (field.startsWith(TURNS)) turns.set(field.slice(TURNS.length), Number(value));
    else if (text !== undefined) {
      entries.set(field, { stampMs: Number(stamp), expiresMs: Number(expires) || Number.POSITIVE_INFINITY, text });
    }
  }
  return { sentAtMs, redisNowMs: Number(reply[0]), epoch, entries, turns };
}
