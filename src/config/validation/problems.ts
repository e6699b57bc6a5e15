import { ReplicatedDatabaseError } from '../../base/errors.js';

export interface ConfigProblem {
  /** The option as it was spelled, such as `replication.read[1].port`, or the name of an environment variable. */
  readonly path: string;
  readonly message: string;
}

/** The `INVALID_CONFIG` error for bad settings, with everything that is wrong in them. */
export class InvalidConfigError extends ReplicatedDatabaseError {
  readonly problems: readonly ConfigProblem[];

  constructor(problems: readonly ConfigProblem[]) {
    const lines = problems.map(({ path, message }) => `\n  ${path}: ${message}`);
    super('INVALID_CONFIG', `Invalid database configuration:${lines.join('')}`);
    this.problems = problems;
  }
}

/** A place in the options. All places under one root report to the same list. */
export class OptionPath {
  readonly path: string;
  readonly #problems: Map<string, ConfigProblem>;

  constructor(path: string = '', problems: Map<string, ConfigProblem> = new Map()) {
    this.path = path;
    this.#problems = problems;
  }

  at(key: string | number): OptionPath {
    if (typeof key === 'number') return new OptionPath(`${this.path}[${key}]`, this.#problems);
    // A URL may have been put where a name belongs.
    const shown = /:\/\/|:.*@/s.test(key) ? '<url>' : key;
    return new OptionPath(this.path === '' ? shown : `${this.path}.${shown}`, this.#problems);
  }

  /** The message must not quote the value: any value may be a misplaced password. */
  report(message: string): undefined {
    const path = this.path || 'options';
    this.#problems.set(`${path}: ${message}`, { path, message });
  }

  error(): InvalidConfigError {
    return new InvalidConfigError([...this.#problems.values()]);
  }

  throwIfProblems(): void {
    if (this.#problems.size > 0) throw this.error();
  }
}
