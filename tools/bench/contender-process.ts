import { type ChildProcess, fork } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import type { Cluster } from '../servers/index.js';
import type { Jobs, OpenRequest } from './child/jobs.js';
import type { Reply, Request } from './child/main.js';

const JOB_TIMEOUT_MS = 600_000;

export type ContenderSpec = Pick<OpenRequest, 'name'> & Partial<OpenRequest>;

/** One contender in a process of its own, which shares no compiled code, heap or async hooks. One job at a time. */
export class ContenderProcess {
  readonly name: ContenderSpec['name'];
  readonly #child: ChildProcess;
  readonly #exited: Promise<unknown>;

  private constructor(name: ContenderSpec['name']) {
    this.name = name;
    this.#child = fork(join(__dirname, 'child', 'main.ts'), {
      execArgv: ['--import', 'tsx', '--expose-gc'],
      serialization: 'advanced',
    });
    this.#exited = once(this.#child, 'exit');
  }

  /** Starts a process for each spec, and ends them all when `body` has. */
  static async during<const Specs extends readonly ContenderSpec[], T>(
    cluster: Cluster,
    specs: Specs,
    body: (children: { [Index in keyof Specs]: ContenderProcess }) => Promise<T>,
  ): Promise<T> {
    const children = specs.map(({ name }) => new ContenderProcess(name));
    const shared = { config: cluster.config(), nodeSql: cluster.nodeSql };
    try {
      await Promise.all(children.map((child, at) => child.#ask({ job: 'open', args: [{ ...shared, ...specs[at] }] })));
      return await body(children as { [Index in keyof Specs]: ContenderProcess });
    } finally {
      for (const child of children) child.#child.kill('SIGKILL');
      await Promise.all(children.map((child) => child.#exited));
    }
  }

  run<Job extends keyof Jobs>(job: Job, ...args: Parameters<Jobs[Job]>): Promise<Awaited<ReturnType<Jobs[Job]>>> {
    return this.#ask({ job, args }) as Promise<Awaited<ReturnType<Jobs[Job]>>>;
  }

  async #ask(request: Request): Promise<unknown> {
    const replied = once(this.#child, 'message', { signal: AbortSignal.timeout(JOB_TIMEOUT_MS) });
    this.#child.send(request);
    const [reply] = (await Promise.race([replied, this.#exited.then(() => [{ error: 'its process ended' }])])) as [
      Reply,
    ];
    if ('error' in reply) throw new Error(`${this.name} failed in ${request.job}: ${reply.error}`);
    return reply.result;
  }
}
