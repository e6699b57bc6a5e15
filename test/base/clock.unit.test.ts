import { setTimeout as sleep } from 'node:timers/promises';
import { expect, it } from 'vitest';
import { awakeMs, holdAwakeClock, nowMs, releaseAwakeClock } from '../../src/base/clock.js';
import { startAwakeTimer } from '../../src/base/deadlines.js';
import { stallEventLoop } from '../../tools/servers/stall.js';
import { waitFor } from '../../tools/servers/wait-for.js';

it('stands still while the event loop does, and never runs ahead of real time', async () => {
  holdAwakeClock();
  const [startedAtMs, startedAtAwakeMs] = [nowMs(), awakeMs()];
  stallEventLoop(200);
  expect(awakeMs() - startedAtAwakeMs).toBeLessThanOrEqual(20);
  await waitFor(() => awakeMs() - startedAtAwakeMs > 60);
  expect(awakeMs() - startedAtAwakeMs).toBeLessThanOrEqual(nowMs() - startedAtMs - 175);
  releaseAwakeClock();
});

it('does not let a timer expire in a stall, nor after it was cancelled', async () => {
  const expired: string[] = [];
  startAwakeTimer(100, () => expired.push('kept'));
  const cancel = startAwakeTimer(50, () => expired.push('cancelled'));
  stallEventLoop(200);
  cancel();
  await sleep(1);
  expect(expired).toEqual([]);
  await waitFor(() => expired.length > 0);
  expect(expired).toEqual(['kept']);
});
