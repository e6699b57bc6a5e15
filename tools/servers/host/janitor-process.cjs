// Outlives the process that started it, however that one ends, and removes what it left behind.
// Each line on stdin lists all that is left at that moment; the end of stdin means the parent is gone.
const { rmSync } = require('node:fs');
const { createInterface } = require('node:readline');
const { setTimeout: sleep } = require('node:timers/promises');

const GRACE_MS = 5000;

function signalGroup(pid, signal) {
  try {
    return process.kill(-pid, signal);
  } catch {
    return false;
  }
}

async function end([pid, signal]) {
  signalGroup(pid, signal);
  const deadline = Date.now() + GRACE_MS;
  while (signalGroup(pid, 0)) {
    if (Date.now() > deadline) return void signalGroup(pid, 'SIGKILL');
    await sleep(10);
  }
}

async function main() {
  let left = { processes: [], folders: [] };
  for await (const line of createInterface({ input: process.stdin })) left = JSON.parse(line);
  await Promise.all(left.processes.map(end));
  for (const folder of left.folders) rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
}

main();
