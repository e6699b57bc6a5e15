import type { Registry } from 'prom-client';
import type { Node } from '../../cluster/node/node.js';
import { invalidArgument } from '../../database/arguments.js';
import { coreOf } from '../../database/core-registry.js';
import type { ReplicatedDatabase } from '../../database/replicated-database.js';
import { addEventMetrics, countEvents, type EventMetrics } from './event-metrics.js';
import { Instruments, type PromClient } from './instruments.js';
import { addNodeMetrics } from './node-metrics.js';
import type { Source } from './source.js';

interface ExportedDatabase {
  readonly source: Source;
  readonly databases: Map<string, ReplicatedDatabase>;
  readonly stops: (() => void)[];
}

/** The metrics of one registry, which its databases share and the label `database` tells apart. */
export class Exporter {
  readonly #instruments: Instruments;
  readonly #eventMetrics: EventMetrics;
  readonly #members = new Set<ExportedDatabase>();

  constructor(client: PromClient, registry: Registry) {
    this.#instruments = new Instruments(client, registry);
    addNodeMetrics(this.#instruments, () => this.#nodes());
    this.#eventMetrics = addEventMetrics(this.#instruments);
  }

  get registered(): boolean {
    return this.#instruments.registered;
  }

  /** Returns the function that takes it off again. */
  add(source: Source): () => void {
    this.#dropClosed();
    const names = new Set([...this.#members].flatMap((member) => member.source.names));
    const taken = source.names.find((name) => names.has(name));
    if (taken !== undefined)
      throw invalidArgument(`This registry already has a database named "${taken}". Pass { name } to tell them apart`);
    const member: ExportedDatabase = { source, databases: new Map(), stops: [] };
    const stopWatching = source.watch((name, db) => {
      member.databases.set(name, db);
      member.stops.push(countEvents(db, name, this.#eventMetrics));
    });
    member.stops.push(stopWatching);
    this.#members.add(member);
    return () => {
      this.#drop(member);
      if (this.#members.size === 0) this.#instruments.unregister();
    };
  }

  /** Of a node that has not been probed, nothing is known yet. */
  #nodes(): (readonly [string, Node])[] {
    this.#dropClosed();
    return [...this.#members]
      .flatMap(({ databases }) => [...databases])
      .flatMap(([name, db]) => coreOf(db).cluster.nodes.map((node) => [name, node] as const))
      .filter(([, node]) => node.health.probedAtMs !== undefined);
  }

  #dropClosed(): void {
    for (const member of this.#members) if (member.source.isClosed()) this.#drop(member);
  }

  #drop(member: ExportedDatabase): void {
    if (this.#members.delete(member)) for (const stop of member.stops) stop();
  }
}
