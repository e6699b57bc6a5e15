import type { Counter, Gauge, Histogram, Registry } from 'prom-client';

export type PromClient = typeof import('prom-client');

const PREFIX = 'replicated_db_';
const DURATION_BUCKETS_SECONDS = [0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10];

/** Makes the metrics of one registry, and keeps their names. */
export class Instruments {
  readonly #client: PromClient;
  readonly #registry: Registry;
  readonly #made = new Map<string, object>();

  constructor(client: PromClient, registry: Registry) {
    this.#client = client;
    this.#registry = registry;
  }

  /** False once the registry has been cleared. */
  get registered(): boolean {
    return [...this.#made].every(([name, metric]) => this.#registry.getSingleMetric(name) === metric);
  }

  counter(name: string, help: string, labelNames: readonly string[], collect?: (counter: Counter) => void): Counter {
    const counter: Counter = new this.#client.Counter(
      this.#configure(name, help, labelNames, collect && (() => collect(counter))),
    );
    return this.#keep(name, counter);
  }

  gauge(name: string, help: string, labelNames: readonly string[], collect: (gauge: Gauge) => void): Gauge {
    const gauge: Gauge = new this.#client.Gauge(this.#configure(name, help, labelNames, () => collect(gauge)));
    return this.#keep(name, gauge);
  }

  histogram(name: string, help: string, labelNames: readonly string[]): Histogram {
    const configuration = { ...this.#configure(name, help, labelNames), buckets: DURATION_BUCKETS_SECONDS };
    return this.#keep(name, new this.#client.Histogram(configuration));
  }

  unregister(): void {
    if (this.registered) for (const name of this.#made.keys()) this.#registry.removeSingleMetric(name);
  }

  #configure(name: string, help: string, labelNames: readonly string[], collect?: () => void): Configuration {
    return { name: PREFIX + name, help, labelNames, registers: [this.#registry], collect };
  }

  #keep<M extends object>(name: string, metric: M): M {
    this.#made.set(PREFIX + name, metric);
    return metric;
  }
}

interface Configuration {
  name: string;
  help: string;
  labelNames: readonly string[];
  registers: Registry[];
  collect: (() => void) | undefined;
}
