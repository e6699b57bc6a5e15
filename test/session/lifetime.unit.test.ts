import { setImmediate as nextTurn } from 'node:timers/promises';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { ReplicatedDatabase, ShardedDatabase } from 'replicated-db';
import { describe, expect, it } from 'vitest';

setFlagsFromString('--expose-gc');
const collectGarbage = runInNewContext('gc');

describe('a session', () => {
  it.each([
    ['after the last has ended', (next) => void setImmediate(next)],
    ['while the last still runs', (next) => nextTurn().then(() => void next())],
  ])('keeps no earlier round of a worker alive, when each starts %s', async (_, schedule) => {
    const db = new ReplicatedDatabase('postgres://127.0.0.1/unused');
    const rounds: WeakRef<object>[] = [];
    const alive = await new Promise((resolve) => {
      const count = async () => {
        await nextTurn();
        collectGarbage();
        resolve(rounds.filter((each) => each.deref()).length);
      };
      const round = () =>
        db.session((session) => (rounds.push(new WeakRef(session)) < 500 ? schedule(round) : count()), {
          id: rounds.length,
        });
      void round();
    });
    expect(alive).toBeLessThan(10);
  });

  it('takes the shard from a caller who is still there, and from no other', async () => {
    const shards = { 1: 'postgres://127.0.0.1/one', 2: 'postgres://127.0.0.1/two' };
    const app = new ShardedDatabase({ dialect: 'postgres', shards, defaultShard: 2 });
    const shardIn = (options?) => app.session(() => app.currentShard, options);
    expect(await app.onShard(1, () => Promise.all([shardIn(), shardIn({ fresh: true })]))).toEqual(['1', '2']);
    const underEnded = await app.onShard(1, () => app.session(() => app.bind((body) => body())));
    expect(underEnded(() => app.currentShard)).toBe('1');
    expect(await underEnded(shardIn)).toBeUndefined();
    expect(await underEnded(() => app.onShard(1, shardIn))).toBe('1');
    await app.close();
  });
});
