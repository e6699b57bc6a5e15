import { parseArgs } from 'node:util';
import { ReplicatedDatabase } from 'replicated-db';
import { type Cluster, ENGINES, ITEM_COUNT, startCluster, startRedis } from '../servers/index.js';
import { namesFlag, numberFlag } from './flags.js';
import { describeRun, ENGINE_TITLES, table } from './markdown.js';
import { formatRatio, median, ratioOf } from './statistics.js';

const ALGORITHMS = ['round-robin', 'least-connection'] as const;
const TARGET_RATIO = 0.95;
const CALLERS = 32;
/** As a share of a round. */
const LEAD_IN = 0.25;

type Options = ConstructorParameters<typeof ReplicatedDatabase>[0];

interface Round {
  perSecond: number;
}

async function readFor(db: ReplicatedDatabase, seconds: number): Promise<Round> {
  const sql = `SELECT * FROM items WHERE id = ${db.dialect === 'postgres' ? '$1' : '?'}`;
  const startedAtMs = performance.now();
  let reads = 0;
  const caller = async (): Promise<void> => {
    while (performance.now() - startedAtMs < seconds * 1000) await db.query(sql, [(reads++ % ITEM_COUNT) + 1]);
  };
  await Promise.all(Array.from({ length: CALLERS }, caller));
  return { perSecond: reads / ((performance.now() - startedAtMs) / 1000) };
}

/** A database lives for one round, so that the side without Redis does not pay for the other's exchanges. */
async function runRound(options: Options, seconds: number): Promise<Round> {
  const db = new ReplicatedDatabase(options);
  let outage: Error | undefined;
  db.on('redis:down', ({ error }) => {
    outage = error;
  });
  try {
    await db.connect();
    await readFor(db, seconds * LEAD_IN);
    const round = await readFor(db, seconds);
    if (outage) throw new Error('Redis was down during a round, which would flatter it', { cause: outage });
    return round;
  } finally {
    await db.close();
  }
}

async function compare(
  cluster: Cluster,
  algorithm: (typeof ALGORITHMS)[number],
  redisUrl: string,
  { rounds, seconds }: { rounds: number; seconds: number },
): Promise<(string | number)[]> {
  const side = (redis: string | false) => ({
    options: cluster.config({ pools: { read: { algorithm } }, redis }),
    results: [] as Round[],
  });
  const sides = [side(false), side(redisUrl)] as const;
  for (const { options } of sides) await runRound(options, seconds);
  for (let round = 0; round < rounds; round++) {
    for (const { options, results } of round % 2 === 0 ? sides : sides.toReversed()) {
      results.push(await runRound(options, seconds));
    }
  }
  const ratio = ratioOf('perSecond', sides[1].results, sides[0].results);
  const rates = sides.map(({ results }) => Math.round(median(results.map(({ perSecond }) => perSecond))));
  const verdict = ratio.median >= TARGET_RATIO ? 'met' : 'missed';
  return [ENGINE_TITLES[cluster.engine], algorithm, ...rates, formatRatio(ratio), verdict];
}

async function main(): Promise<void> {
  const { values } = parseArgs({
    options: {
      engines: { type: 'string' },
      algorithms: { type: 'string' },
      rounds: { type: 'string', default: '12' },
      seconds: { type: 'string', default: '1' },
    },
  });
  const engines = namesFlag('engines', values.engines, ENGINES);
  const algorithms = namesFlag('algorithms', values.algorithms, ALGORITHMS);
  const rounds = numberFlag('rounds', values.rounds, 'whole number');
  const seconds = numberFlag('seconds', values.seconds);

  const redis = await startRedis();
  const url = `redis://127.0.0.1:${redis.directPort}`;
  const rows: (string | number)[][] = [];
  try {
    for (const engine of engines) {
      const cluster = await startCluster(engine, { hops: false });
      try {
        for (const algorithm of algorithms) rows.push(await compare(cluster, algorithm, url, { rounds, seconds }));
      } finally {
        await cluster.stop();
      }
    }
  } finally {
    await redis.stop();
  }
  const head = ['Engine', 'Algorithm', 'Reads/s without Redis', 'With Redis', 'Median ratio (range)'];
  console.log(`${table([...head, `Target ${TARGET_RATIO}`], rows)}\n\n${describeRun('bench:redis')}`);
}

main().catch((error: unknown) => {
  console.error(error);
  process.exitCode = 1;
});
