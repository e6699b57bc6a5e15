/**
 * One run of a task serves everyone who asked before it began. Those who ask while it runs share the next, since the
 * running one may have read its answer before their question arose.
 */
export class CoalescedTask {
  readonly #schedule: (run: () => Promise<void>) => Promise<void>;
  readonly #task: () => Promise<void>;
  #next: Promise<void> | undefined;
  #running = false;

  /** `schedule` starts a run later, and never two at once. `task` must not reject. */
  constructor(schedule: (run: () => Promise<void>) => Promise<void>, task: () => Promise<void>) {
    this.#schedule = schedule;
    this.#task = task;
  }

  get pending(): boolean {
    return this.#running || this.#next !== undefined;
  }

  request(): Promise<void> {
    this.#next ??= this.#schedule(async () => {
      this.#next = undefined;
      this.#running = true;
      await this.#task();
      this.#running = false;
    });
    return this.#next;
  }
}
