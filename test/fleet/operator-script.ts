import { createHook } from 'node:async_hooks';
import { setImmediate } from 'node:timers/promises';
import { ReplicatedDatabase } from '../../src/index.js';

const CLEAN_UP_TURNS = 10;

/** Timers and sockets, also those that would not keep the process alive. */
function trackHandles() {
  const open = new Set<number>();
  createHook({
    init: (id, type) => void ((type === 'Timeout' || type === 'TCPWRAP') && open.add(id)),
    destroy: (id) => void open.delete(id),
  }).enable();
  return open;
}

// A script that has to end by itself. Its exit code is the number of handles that `close` left.
async function main(config: string, action: string) {
  const open = trackHandles();
  const db = new ReplicatedDatabase(JSON.parse(config));
  if (action === 'query') await db.query('SELECT 1');
  else db.blacklist('replica1');
  if (action !== 'blacklist and close') return;
  await db.close();
  for (let turn = 0; turn < CLEAN_UP_TURNS; turn++) await setImmediate();
  process.exitCode = open.size;
}

void main(process.argv[2] as string, process.argv[3] as string);
