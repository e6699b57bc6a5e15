import { type ChildProcess, fork } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import type { Cluster } from '../servers/index.js';
import type { Casting, Jobs } from './child/jobs.js';
import type { Reply, Request } from './child/main.js';

const JOB_TIMEOUT_MS = 600_000;

export type Role = Pick<Casting, 'name' | 'options'>;

/** One contender in a process of its own, which shares no compiled code, heap or async hooks. One job at a time. */
export class Player {
  readonly name: Role['name'];
  readonly #child: ChildProcess;
  readonly #exited: Promise<unknown>;

  private constructor(name: Role['name']) {
    this.name = name;
    this.#child = fork(join(__dirname, 'child', 'main.ts'), {
      execArgv: ['--import', 'tsx', '--expose-gc'],
      serialization: 'advanced',
    });
    this.#exited = once(this.#child, 'exit');
  }

  /** Starts a process for each role, and ends them all when `body` has. */
  static async during<const Roles extends readonly Role[], T>(
    cluster: Cluster,
    roles: Roles,
    body: (players: { [Index in keyof Roles]: Player }) => Promise<T>,
  ): Promise<T> {
    const players = roles.map(({ name }) => new Player(name));
    const shared = { config: cluster.config(), nodeSql: cluster.nodeSql };
    try {
      await Promise.all(players.map((player, at) => player.#ask({ job: 'open', args: [{ ...shared, ...roles[at] }] })));
      return await body(players as { [Index in keyof Roles]: Player });
    } finally {
      for (const player of players) player.#child.kill('SIGKILL');
      await Promise.all(players.map((player) => player.#exited));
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
