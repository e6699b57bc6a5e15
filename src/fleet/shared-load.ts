import { randomBytes } from 'node:crypto';
import { nowMs } from '../base/clock.js';
import type { Cluster } from '../cluster/cluster.js';
import type { Node } from '../cluster/node/node.js';
import { LoadGauge } from './load-gauge.js';
import type { FleetSnapshot, HashField } from './redis/fleet-hash.js';

const SERVER = 'server:';
/** A latency says nothing once its node has been left alone for this long. */
const LATENCY_LIFE_MS = 1000;
const MAX_FIGURE = 1_000_000;
/** No app server asks for so long a life, so such an entry would be a phantom. */
const MAX_LIFE_MS = 60_000;

/** What one app server sees of one node. A latency of 0 is none. */
type Figures = readonly [node: string, inFlight: number, latencyMs: number, down: boolean];

/** Tells the other app servers of this one's load and bans, and puts theirs on the nodes. */
export class SharedLoad {
  /** This one included. */
  servers = 1;
  readonly #cluster: Cluster;
  readonly #field = SERVER + randomBytes(9).toString('base64url');
  readonly #gauges = new WeakMap<Node, LoadGauge>();
  /** Redis's clock minus ours. */
  #clockOffsetMs: number | undefined;
  #lastStampMs = 0;
  #bansElsewhere = new Set<string>();

  constructor(cluster: Cluster) {
    this.#cluster = cluster;
  }

  /** Nothing until Redis's clock is known. A server that is `leaving` has no figures. */
  update(lifeMs: number, leaving: boolean): [field: string, entry: HashField][] {
    if (this.#clockOffsetMs === undefined) return [];
    const redisNowMs = Math.round(nowMs() + this.#clockOffsetMs);
    this.#lastStampMs = Math.max(redisNowMs, this.#lastStampMs + 1);
    const all = leaving ? [] : this.#cluster.nodes.map((node) => this.#measure(node));
    const text = JSON.stringify(all.filter(([, inFlight, latencyMs, down]) => inFlight > 0 || latencyMs > 0 || down));
    return [[this.#field, { stampMs: this.#lastStampMs, expiresMs: redisNowMs + lifeMs, text }]];
  }

  read({ entries, redisNowMs, sentAtMs }: FleetSnapshot): void {
    this.#clockOffsetMs = redisNowMs - sentAtMs;
    this.#lastStampMs = entries.get(this.#field)?.stampMs ?? 0;
    const others = [...entries].filter(
      ([field, { expiresMs }]) =>
        field.startsWith(SERVER) && field !== this.#field && expiresMs < redisNowMs + MAX_LIFE_MS,
    );
    this.servers = others.length + 1;
    this.#apply(others.flatMap(([server, { text }]) => parseFigures(text).map((figures) => ({ server, figures }))));
  }

  /** Without Redis, what was last heard would only grow stale. */
  forget(): void {
    this.#apply([]);
  }

  #measure(node: Node): Figures {
    const { load, health } = node;
    const gauge = this.#gauges.get(node) ?? new LoadGauge();
    this.#gauges.set(node, gauge);
    const inFlight = gauge.sample(load.inFlight, load.queries, this.servers);
    const latencyMs = nowMs() - load.answeredAtMs < LATENCY_LIFE_MS ? load.peak.read(nowMs()) : 0;
    return [node.name, hundredths(inFlight), hundredths(latencyMs), health.ban?.manual === false];
  }

  #apply(heard: readonly { server: string; figures: Figures }[]): void {
    const bans = new Set<string>();
    for (const node of this.#cluster.nodes) {
      const latenciesMs: number[] = [];
      let total = 0;
      for (const { server, figures } of heard) {
        const [name, inFlight, latencyMs, down] = figures;
        if (name !== node.name) continue;
        total += inFlight;
        if (latencyMs > 0) latenciesMs.push(latencyMs);
        if (!down) continue;
        const ban = `${server} ${name}`;
        bans.add(ban);
        // The broken network may be that server's own, so its ban is only a reason to look.
        if (!this.#bansElsewhere.has(ban) && !node.health.ban) this.#cluster.monitor(node).probeSoon();
      }
      // A fraction would break every tie the same way.
      node.load.fleetInFlight = Math.round(total);
      // The median, so that one server with a slow network does not speak for all.
      node.load.fleetLatencyMs = latenciesMs.sort((a, b) => a - b)[(latenciesMs.length - 1) >> 1] ?? 0;
    }
    this.#bansElsewhere = bans;
  }
}

function hundredths(value: number): number {
  return Math.round(value * 100) / 100;
}

function parseFigures(text: string): Figures[] {
  const isFigure = (value: unknown): boolean => typeof value === 'number' && value >= 0 && value <= MAX_FIGURE;
  try {
    return JSON.parse(text).filter((row: unknown) => Array.isArray(row) && isFigure(row[1]) && isFigure(row[2]));
  } catch {
    return [];
  }
}
