import { type ChildProcess, spawn } from 'node:child_process';
import { closeSync, openSync, readFileSync, statSync } from 'node:fs';
import { basename, join } from 'node:path';
import { serverUser } from './folders.js';
import { endWithThisProcess } from './janitor.js';
import { killTree } from './kill-tree.js';
import type { Daemon, Program } from './program.js';

const RUN_TIMEOUT_MS = 120_000;
const STOP_TIMEOUT_MS = 10_000;
const LOG_TAIL_CHARS = 3_000;

/** Debian keeps servers in sbin, which is not on an ordinary user's PATH. */
export const SEARCH_PATH: string = [process.env.PATH, '/usr/local/sbin', '/usr/sbin', '/sbin'].join(':');

class LocalProcess implements Daemon {
  readonly ended: Promise<void>;
  readonly #child: ChildProcess;
  readonly #logFile: string;
  readonly #stopSignal: NodeJS.Signals;
  #ending: string | undefined;

  constructor(path: string, args: string[], folder: string, stopSignal: NodeJS.Signals, inputFile?: string) {
    this.#logFile = join(folder, `${basename(path)}.log`);
    this.#stopSignal = stopSignal;
    const input = inputFile ? openSync(inputFile, 'r') : 'ignore';
    const log = openSync(this.#logFile, 'w');
    this.#child = spawn(path, args, {
      ...serverUser,
      cwd: folder,
      detached: true,
      stdio: [input, log, log],
      // Nothing else is inherited: PGPORT, MYSQL_HOME and their kin would change the server.
      env: { PATH: SEARCH_PATH, LC_ALL: 'C', HOME: folder, TMPDIR: folder },
    });
    closeSync(log);
    if (input !== 'ignore') closeSync(input);
    endWithThisProcess(this.#child, stopSignal);
    this.ended = new Promise<string>((resolve) => {
      this.#child.once('error', (error) => resolve(error.message));
      this.#child.once('exit', (code, signal) => resolve(`${path} ended with ${signal ?? `status ${code}`}`));
    }).then((ending) => {
      this.#ending = ending;
    });
  }

  /** Waits for the end, and kills the process if that does not come in time. */
  async #finish(timeoutMs: number): Promise<void> {
    const timer = setTimeout(() => this.kill(), timeoutMs);
    await this.ended;
    clearTimeout(timer);
  }

  async output(): Promise<string> {
    await this.#finish(RUN_TIMEOUT_MS);
    if (this.#child.exitCode !== 0) throw new Error(this.failure());
    return readFileSync(this.#logFile, 'utf8');
  }

  failure(): string | undefined {
    return this.#ending && `${this.#ending}\n${readFileSync(this.#logFile, 'utf8').slice(-LOG_TAIL_CHARS)}`;
  }

  async kill(): Promise<void> {
    if (!this.#ending && this.#child.pid) await killTree(this.#child.pid);
    await this.ended;
  }

  stop(): Promise<void> {
    this.#child.kill(this.#stopSignal);
    return this.#finish(STOP_TIMEOUT_MS);
  }
}

export class LocalProgram implements Program {
  readonly #path: string;
  readonly #stopSignal: NodeJS.Signals;

  constructor(path: string, stopSignal: NodeJS.Signals = 'SIGKILL') {
    this.#path = path;
    this.#stopSignal = stopSignal;
  }

  get build(): string {
    return `${this.#path} ${statSync(this.#path).mtimeMs}`;
  }

  run(args: string[], folder: string, inputFile?: string): Promise<string> {
    return new LocalProcess(this.#path, args, folder, this.#stopSignal, inputFile).output();
  }

  async start(args: string[], folder: string): Promise<Daemon> {
    return new LocalProcess(this.#path, args, folder, this.#stopSignal);
  }
}
