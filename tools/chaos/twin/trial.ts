import type { ReplicatedDatabase } from 'replicated-db';
import type { Cluster, Hop, PgBouncer, Server } from '../../servers/index.js';
import type { Random } from '../random.js';
import type { Outcome, Pair, TrialHistory } from './history.js';
import type { Side } from './sides.js';
import type { TrialStatements } from './statements.js';

export type Work = (side: Side, id: number) => Promise<unknown>;

export interface CallTraits {
  movable?: boolean;
  seesAllWrites?: boolean;
  /** It inserts the row `[side.name, id]`. */
  inserts?: boolean;
}

export const PLAIN_READ: CallTraits = { movable: true };
export const INSERTS: CallTraits = { inserts: true };

export interface TrialSetup {
  cluster: Cluster;
  /** The node that a disturbance of one node hits. */
  server: Server;
  /** How long the disturbance lasts. */
  forMs: number;
  random: Random;
  sql: TrialStatements;
  /** The hop of each side before a server. */
  hopsTo(server: Server): Hop[];
  poolers: PgBouncer[];
  bare: Side;
  ours: Side & { db: ReplicatedDatabase };
  history: TrialHistory;
}

/** One disturbance on new pools of both sides. It starts calls and records them; none of its promises rejects. */
export class Trial {
  readonly setup: TrialSetup;
  readonly #unsettled = new Set<Promise<unknown>>();
  readonly #inserting: Pair[] = [];

  constructor(setup: TrialSetup) {
    this.setup = setup;
  }

  get isSettled(): boolean {
    return this.#unsettled.size === 0;
  }

  /** Starts `count` such calls on each side. */
  onBoth(kind: string, traits: CallTraits, work: Work, count = 1): Promise<unknown> {
    const { bare, ours, history } = this.setup;
    const { movable = false, seesAllWrites = false, inserts } = traits;
    const calls = Array.from({ length: count }, () => {
      const id = history.pairs.length + 1;
      const pair: Pair = { id, kind, movable, seesAllWrites, bare: unsettled(), ours: unsettled() };
      history.pairs.push(pair);
      if (inserts) this.#inserting.push(pair);
      return [this.#record(pair.bare, () => work(bare, id)), this.#record(pair.ours, () => work(ours, id))];
    });
    return Promise.all(calls.flat());
  }

  /** Starts a call that cannot end before its caller gives up. The bare pools have no way to cancel one. */
  giveUp(kind: string, work: (db: ReplicatedDatabase) => Promise<unknown>): Promise<unknown> {
    const outcome = { kind, ...unsettled() };
    this.setup.history.givenUp.push(outcome);
    return this.#record(outcome, () => work(this.setup.ours.db));
  }

  async countStoredRows(): Promise<void> {
    const { cluster, sql } = this.setup;
    const stored = await cluster.primary.admin<{ id: number }>(sql.insertedByOurs);
    for (const pair of this.#inserting) pair.rowsStored = stored.filter(({ id }) => id === pair.id).length;
  }

  #record(outcome: Outcome, work: () => Promise<unknown>): Promise<unknown> {
    const startedAtMs = performance.now();
    const call = work()
      .then(
        (answer) => ({ answer: JSON.stringify(answer ?? null), error: undefined }),
        ({ code, name, message }) => ({ error: `${code ?? name}: ${message}` }),
      )
      .then((result) => {
        Object.assign(outcome, result, { durationMs: Math.round(performance.now() - startedAtMs) });
        this.#unsettled.delete(call);
      });
    this.#unsettled.add(call);
    return call;
  }
}

function unsettled(): Outcome {
  return { durationMs: 0, error: 'it never ended' };
}
