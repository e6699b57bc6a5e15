import fc from 'fast-check';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { formatPosition, type Position, parsePosition } from '../../src/engines/position.js';
import { LoadGauge } from '../../src/fleet/load-gauge.js';
import { exchange, type HashField } from '../../src/fleet/redis/fleet-hash.js';
import { redisKeys } from '../../src/fleet/redis/keys.js';
import { RedisLink } from '../../src/fleet/redis/link.js';
import { RedisMarkStore } from '../../src/fleet/redis/redis-mark-store.js';
import { Rotation } from '../../src/fleet/redis/rotation.js';
import { type Mark, parseMark } from '../../src/session/mark.js';
import { type RedisServer, startRedis, waitFor } from '../../tools/servers/index.js';
import { askRedis } from '../../tools/servers/redis.js';

describe('a rotation', () => {
  it('gives a lone server every turn in order, however takes and leases interleave', () => {
    const rounds = fc.array(fc.tuple(fc.nat(9), fc.nat(9)), { maxLength: 30 });
    const check = (takes: [number, number][]) => {
      const rotation = new Rotation(7);
      let counter = rotation.demand();
      rotation.grant(counter, counter);
      const turns: unknown[] = [];
      const take = (count: number) => turns.push(...Array.from({ length: count }, () => rotation.take()));
      for (const [before, during] of takes) {
        take(before);
        const count = rotation.demand();
        take(during);
        counter += count;
        if (count > 0) rotation.grant(count, counter);
      }
      expect(turns).toEqual(turns.map((_, index) => 7 + index));
    };
    fc.assert(fc.property(rounds, check), { seed: 1 });
  });
});

describe('a load gauge', () => {
  it('tells of lasting work by the second sample, and of its end at once', () => {
    const gauge = new LoadGauge();
    const told = [gauge.sample(8, 0, 50), gauge.sample(8, 0, 50), gauge.sample(0, 8, 50)];
    expect(told.map(Math.round)).toEqual([0, 8, 0]);
  });

  it.each([2, 4, 30])('lets %i servers with short statements settle instead of swinging together', (servers) => {
    const gauges = Array.from({ length: servers }, () => [new LoadGauge(), new LoadGauge()] as const);
    let surplus = 20;
    let othersSurplus = 0;
    for (let round = 1; round <= 200; round++) {
      const told = gauges.map(
        ([a, b]) => a.sample(10 + surplus / 2, round * 999, servers) - b.sample(10 - surplus / 2, round * 999, servers),
      );
      othersSurplus = told.slice(1).reduce((sum, each) => sum + each);
      // Least-connection puts a server's 20 statements where they even out what it has heard.
      surplus = Math.max(-20, Math.min(20, -othersSurplus));
    }
    expect(Math.abs(surplus)).toBeLessThan(1);
  });
});

describe('the scripts', () => {
  const keys = redisKeys('test', 'parts');
  let redis: RedisServer;
  beforeAll(async () => {
    redis = await startRedis();
  });
  afterAll(() => redis.stop());

  async function connect() {
    const link = new RedisLink({ client: undefined, url: () => redis.url, prefix: '' }, { onDown() {}, onUp() {} });
    onTestFinished(() => link.close());
    const post = (...entries: [string, HashField][]) =>
      waitFor(() => exchange(link, keys.fleet, () => ({ entries: new Map(entries), turns: new Map() })));
    const { redisNowMs } = await post();
    return { post, redisNowMs, store: new RedisMarkStore(link, keys, 60_000, async () => {}) };
  }

  const markAt = (text: string, writtenAtEpochMs: number): Mark => ({
    position: parsePosition(text),
    writtenAtEpochMs,
    pinned: false,
  });
  const storedFor = async (id: string) => parseMark(await askRedis(redis.directPort, 'GET', keys.session(id)));

  it('merges the marks that servers save at the same moment', async () => {
    const servers = await Promise.all([1, 2, 3].map(connect));
    const saves = servers.flatMap(({ store }, index) =>
      [5, 9, 7].map((sequence) => store.save('ann', markAt(`m${index}-1-${sequence}`, 1000 + sequence))),
    );
    await Promise.all(saves);
    const mark = await storedFor('ann');
    expect(
      formatPosition(mark?.position as Position)
        .slice(1)
        .split(',')
        .sort(),
    ).toEqual(['0-1-9', '1-1-9', '2-1-9']);
    expect(mark?.writtenAtEpochMs).toBe(1009);
  });

  it('never moves a mark backwards, whatever the clocks say', async () => {
    const [first, second] = await Promise.all([connect(), connect()]);
    await first.store.save('bob', markAt('p1-1-ff', 1000));
    await second.store.save('bob', markAt('p1-1-10', 2000));
    expect(await storedFor('bob')).toEqual(markAt('p1-1-ff', 2000));
  });

  it('takes no entry that is outdated or expired, and lets none from the future stand', async () => {
    const { post, redisNowMs } = await connect();
    const entry = (offsetMs: number, text: string, expiresMs = Number.POSITIVE_INFINITY) => ({
      stampMs: redisNowMs + offsetMs,
      expiresMs,
      text,
    });
    await post(['old', entry(0, 'kept')], ['future', entry(1e9, 'wrong')]);
    const { entries } = await post(
      ['old', entry(-1, 'replayed')],
      ['future', entry(0, 'right')],
      ['expired', entry(-9, 'replayed', redisNowMs)],
    );
    expect(Object.fromEntries([...entries].map(([field, { text }]) => [field, text]))).toEqual({
      old: 'kept',
      future: 'right',
    });
  });
});
