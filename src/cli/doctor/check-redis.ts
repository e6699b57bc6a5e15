import type { Redis } from 'ioredis';
import { withDeadline } from '../../base/deadlines.js';
import { describeError } from '../../base/errors.js';
import type { RedisSettings } from '../../config/settings.js';
import { OwnClient } from '../../fleet/redis/own-client.js';
import type { Fault } from './finding.js';

export async function checkRedis(settings: RedisSettings, timeoutMs: number): Promise<Fault | undefined> {
  const own = settings.url && new OwnClient(settings.url);
  const ping = async (): Promise<unknown> => {
    const client = (settings.client ?? (await own?.open())) as Redis;
    // The event names the cause; the command would wait for the next connection.
    return new Promise((resolve, reject) => client.on('error', reject).ping().then(resolve, reject));
  };
  try {
    await withDeadline(ping(), timeoutMs, () => {
      throw new Error(`no answer within ${timeoutMs} ms`);
    });
    return undefined;
  } catch (error) {
    const cause = describeError(error);
    return {
      code: 'redis-unreachable',
      problem: `Redis cannot be used, so app servers share no state: ${cause}`,
      remedy: /^(NOAUTH|WRONGPASS|NOPERM)/.test(cause)
        ? 'Correct the user and password in its URL.'
        : 'Start Redis, or correct its URL; rediss:// is for TLS.',
    };
  } finally {
    await own?.drop();
  }
}
