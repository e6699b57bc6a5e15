import { type ChildProcess, spawn } from 'node:child_process';
import type { Socket } from 'node:net';
import { join } from 'node:path';

const processes = new Map<number, NodeJS.Signals>();
const folders: string[] = [];
let pipe: Socket | undefined;

function startJanitor(): Socket {
  // Detached, so that Ctrl-C does not reach it.
  const janitor = spawn(process.execPath, [join(__dirname, 'janitor-process.cjs')], {
    detached: true,
    stdio: ['pipe', 'ignore', 'ignore'],
    env: { ...process.env, NODE_OPTIONS: '' },
  });
  janitor.unref();
  return (janitor.stdin as Socket).unref();
}

function report(): void {
  pipe ??= startJanitor();
  pipe.write(`${JSON.stringify({ processes: [...processes], folders })}\n`);
}

/** Has `signal` sent to a detached child's process group if this process ends before the child. */
export function endWithThisProcess(child: ChildProcess, signal: NodeJS.Signals): void {
  const { pid } = child;
  if (pid === undefined) return;
  processes.set(pid, signal);
  report();
  child.once('exit', () => {
    processes.delete(pid);
    report();
  });
}

export function removeWithThisProcess(folder: string): void {
  folders.push(folder);
  report();
}
