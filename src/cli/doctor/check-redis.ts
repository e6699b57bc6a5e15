import type { Redis } from 'ioredis';
import { withDeadline } from '../../base/deadlines.js';
import { describeError } from '../../base/errors.js';
import type { RedisSettings } from '../../config/settings.js';
import { defineScript, runScript, type Script } from '../../fleet/redis/client.js';
import { redisKeys } from '../../fleet/redis/keys.js';
import { OwnClient } from '../../fleet/redis/own-client.js';
import type { Fault } from './finding.js';

/**
 * Tries the commands of the library's scripts on a key that does not exist, in forms that change nothing. HSET and
 * HSETNX have no such form, so only Redis 7 and later can be asked about them.
 */
const DRY_RUN: Script = defineScript(
  1,
  `local key = KEYS[1]
redis.call('TIME')
redis.call('SET', key, '', 'XX')
for _, name in ipairs({ 'GET', 'HLEN', 'HGETALL', 'DEL' }) do redis.call(name, key) end
for _, name in ipairs({ 'HGET', 'HDEL', 'PEXPIRE' }) do redis.call(name, key, 1) end
for _, name in ipairs({ 'HSET', 'HSETNX' }) do
  if redis.acl_check_cmd and not redis.acl_check_cmd(name, key, 1, 1) then
    return redis.error_reply('NOPERM this user may not run ' .. name)
  end
end
return {}`,
);

const REFUSAL_REMEDIES: readonly (readonly [RegExp, string])[] = [
  [/READONLY/, 'It is a replica. Give the address of its master, or a client that follows Sentinel.'],
  [/OOM/, 'Free some of its memory, or raise maxmemory.'],
  [/MOVED|CLUSTERDOWN/, 'It is a Redis Cluster. Give an ioredis Cluster client in place of the URL.'],
  [
    /^/,
    "Let this user run scripts, TIME, and string and hash commands on the library's keys: +@scripting +@read +@write +time",
  ],
];

export async function checkRedis(settings: RedisSettings, name: string, timeoutMs: number): Promise<Fault | undefined> {
  const own = settings.url && new OwnClient(settings.url);
  const key = `${redisKeys(settings.prefix, name).fleet}:absent`;
  const dryRun = async (): Promise<unknown> => {
    const client = (settings.client ?? (await own?.open())) as Redis;
    return new Promise((resolve, reject) => {
      // The event names the cause; the command would wait for the next connection.
      client.on('error', reject);
      // The first run is sent as EVAL and later ones as EVALSHA, which a user may be denied apart.
      const run = (): Promise<unknown> => runScript(client, DRY_RUN, [key]);
      run().then(run).then(resolve, reject);
    });
  };
  try {
    await withDeadline(dryRun(), timeoutMs, () => {
      throw new Error(`no answer within ${timeoutMs} ms`);
    });
    return undefined;
  } catch (error) {
    return toFault(error);
  } finally {
    await own?.drop();
  }
}

function toFault(error: unknown): Fault {
  // Redis may quote the refused command, which can be the login.
  const cause = describeError(error).replace(/,? with args beginning with.*/s, '');
  const { command } = error as { command?: { name?: string } };
  const needsLogin = /^(NOAUTH|WRONGPASS)/.test(cause);
  if (/^eval/.test(command?.name ?? '') && !needsLogin) {
    const problem = `Redis refuses the library's scripts, so app servers share no state: ${cause}`;
    return { code: 'redis-refuses', problem, remedy: REFUSAL_REMEDIES.find(([kind]) => kind.test(cause))?.[1] ?? '' };
  }
  return {
    code: 'redis-unreachable',
    problem: `Redis cannot be used, so app servers share no state: ${cause}`,
    remedy:
      needsLogin || cause.startsWith('NOPERM')
        ? 'Correct the user and password in its URL.'
        : 'Start Redis, or correct its URL; rediss:// is for TLS.',
  };
}
