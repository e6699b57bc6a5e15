import { type ChildProcess, spawn } from 'node:child_process';
import { join } from 'node:path';

export const ROOT = join(__dirname, '../..');

export interface Outcome {
  code: number | null;
  stdout: string;
  stderr: string;
}

export interface Running {
  child: ChildProcess;
  /** Grows while it runs. */
  output: Outcome;
  ended: Promise<Outcome>;
}

export interface RunOptions {
  cwd?: string;
  /** The whole environment, apart from PATH: a developer's own DATABASE_URL must never be reached. */
  env?: NodeJS.ProcessEnv;
  timeoutMs?: number;
}

/** Never synchronous, since the hops to the servers run on this event loop. */
export function start(
  command: string,
  args: string[],
  { cwd = ROOT, env, timeoutMs = 55_000 }: RunOptions = {},
): Running {
  const child = spawn(command, args, {
    cwd,
    env: { PATH: process.env.PATH, ...env },
    stdio: ['ignore', 'pipe', 'pipe'],
    timeout: timeoutMs,
    killSignal: 'SIGKILL',
  });
  const output: Outcome = { code: null, stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr'] as const) {
    child[name].setEncoding('utf8').on('data', (text) => {
      output[name] += text;
    });
  }
  const ended = new Promise<Outcome>((resolve, reject) => {
    child.on('error', reject).on('close', (code) => resolve({ ...output, code }));
  });
  return { child, output, ended };
}

export function run(command: string, args: string[], options?: RunOptions): Promise<Outcome> {
  return start(command, args, options).ended;
}

/** Its standard output; rejects with all it printed unless it exits with 0. */
export async function succeed(command: string, args: string[], options?: RunOptions): Promise<string> {
  const { code, stdout, stderr } = await run(command, args, options);
  if (code !== 0) throw new Error(`${command} ${args.join(' ')} exited with ${code}\n${stdout}${stderr}`);
  return stdout;
}

export function tool(name: string): string {
  return join(ROOT, 'node_modules/.bin', name);
}
