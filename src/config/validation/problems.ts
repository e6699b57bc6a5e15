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

  readonly #warnings: Set<string>;
  readonly #raised: Set<string>;

  constructor(path: string = '', root?: OptionPath) {
    this.path = path;
    this.#problems = root ? root.#problems : new Map();
    this.#warnings = root ? root.#warnings : new Set();
    this.#raised = root ? root.#raised : new Set();
  }

  at(key: string | number): OptionPath {
    if (typeof key === 'number') return new OptionPath(`${this.path}[${key}]`, this);
    // A URL may have been put where a name belongs.
    const shown = /:\/\/|:.*@/s.test(key) ? '<url>' : key;
    return new OptionPath(this.path === '' ? shown : `${this.path}.${shown}`, this);
  }

  /** The message must not quote the value: any value may be a misplaced password. */
  report(message: string): undefined {
    const path = this.path || 'options';
    this.#problems.set(`${path}: ${message}`, { path, message });
  }

  /** For a setting that is accepted, but may not do what its author expects. Like `report`, it quotes no value. */
  warn(message: string): undefined {
    this.#warnings.add(`${this.path || 'options'}: ${message}`);
  }

  /** As process warnings, which are seen without a logger. Each is raised once. */
  raiseWarnings(raised: Set<string> = this.#raised): void {
    for (const text of this.#warnings) {
      if (!raised.has(text)) process.emitWarning(text, { type: 'ReplicatedDatabaseWarning', code: 'CONFIG_WARNING' });
      raised.add(text);
    }
  }

  error(): InvalidConfigError {
    return new InvalidConfigError([...this.#problems.values()]);
  }

  throwIfProblems(): void {
    if (this.#problems.size > 0) throw this.error();
  }
}
