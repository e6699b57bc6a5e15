import { AsyncResource } from 'node:async_hooks';
import { ReplicatedDatabaseError } from '../../base/errors.js';

const MAX_WAITING = 10_000;

/** Runs tasks one after another. One that finds no other starts at once. */
export class SerialQueue {
  busy = false;
  readonly #waiting: (() => void)[] = [];
  readonly #onIdle: () => unknown;

  constructor(onIdle: () => unknown) {
    this.#onIdle = onIdle;
  }

  /** The next task has started, or `busy` is false, by the time that the result settles. Never throws. */
  take<T>(task: () => Promise<T>): Promise<T> {
    if (this.#waiting.length < MAX_WAITING) return this.takeLast(task);
    const message = `${MAX_WAITING} statements are waiting on one client. Await them, or spread them over the pool`;
    return Promise.reject(new ReplicatedDatabaseError('POOL_FULL', message));
  }

  /** For cleaning up, which no limit may refuse. */
  takeLast<T>(task: () => Promise<T>): Promise<T> {
    if (!this.busy) return this.#run(task);
    return new Promise((resolve) => this.#waiting.push(AsyncResource.bind(() => resolve(this.#run(task)))));
  }

  #run<T>(task: () => Promise<T>): Promise<T> {
    this.busy = true;
    try {
      return task().then(this.#pass, this.#passError);
    } catch (error) {
      return Promise.reject(error).catch(this.#passError);
    }
  }

  readonly #pass = <T>(result: T): T => {
    const next = this.#waiting.shift();
    this.busy = false;
    if (next) next();
    else this.#onIdle();
    return result;
  };

  readonly #passError = (error: unknown): never => {
    throw this.#pass(error);
  };
}
