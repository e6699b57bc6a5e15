import { spawnSync } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { waitFor } from '../wait-for.js';

/** Maps each live process to its parent. Zombies are left out: in a container nobody may ever reap them. */
function parents(): Map<number, number> {
  const rows = process.platform === 'linux' ? rowsFromProc() : rowsFromPs();
  const live = rows.filter(([, state]) => state && !state.startsWith('Z'));
  return new Map(live.map(([pid, , parent]) => [Number(pid), Number(parent)]));
}

// Slim Linux images have no `ps`.
function rowsFromProc(): string[][] {
  return readdirSync('/proc')
    .filter((entry) => /^\d+$/.test(entry))
    .map((pid) => {
      try {
        const stat = readFileSync(`/proc/${pid}/stat`, 'utf8');
        return [pid, ...stat.slice(stat.lastIndexOf(')') + 2).split(' ', 2)];
      } catch {
        return [pid];
      }
    });
}

function rowsFromPs(): string[][] {
  const { stdout } = spawnSync('ps', ['-A', '-o', 'pid=', '-o', 'state=', '-o', 'ppid='], { encoding: 'utf8' });
  return stdout.split('\n').map((line) => line.trim().split(/\s+/));
}

function signalIfAlive(pid: number, signal: NodeJS.Signals): void {
  try {
    process.kill(pid, signal);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'ESRCH') throw error;
  }
}

/** Kills a process and its children. A group signal would miss PostgreSQL's, which each start their own session. */
export async function killTree(pid: number): Promise<void> {
  // Stopped first, so that it neither forks again nor reacts to its children's deaths.
  signalIfAlive(pid, 'SIGSTOP');
  const children = [...parents()].filter(([, parent]) => parent === pid).map(([child]) => child);
  for (const victim of [...children, pid]) signalIfAlive(victim, 'SIGKILL');
  await waitFor(
    () => {
      const live = parents();
      return !children.some((child) => live.has(child));
    },
    { what: `the children of process ${pid} to die` },
  );
}
