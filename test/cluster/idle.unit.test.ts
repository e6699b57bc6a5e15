import { EventEmitter } from 'node:events';
import { afterEach, beforeEach, expect, it, vi } from 'vitest';
import { resolveSettings } from '../../src/config/resolving/resolve-settings.js';
import { Core } from '../../src/database/core.js';
import { Lifecycle } from '../../src/database/lifecycle.js';

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

/** Nothing connects: a fleet that is used without a query is all that there is to put to sleep. */
it.each([
  ['sleeps after a minute by default', undefined, 'query', [false, true]],
  ['stays awake for a listener to node events', undefined, 'node:down', [false, false]],
  ['sleeps in spite of one when told to', 1000, 'node:down', [true, true]],
  ['never sleeps at 0', 0, 'query', [false, false]],
])('%s', (_, idleAfterMs, event, asleep) => {
  const settings = resolveSettings({ url: 'postgres://127.0.0.1/unused', health: { idleAfterMs } });
  const { cluster, activeCalls } = new Core(
    settings,
    new EventEmitter().on(event, () => {}),
  );
  const fleet = { pause: vi.fn(), onUse: undefined };
  new Lifecycle({ settings, cluster, activeCalls, fleet });
  fleet.onUse();
  const seen = [59_000, 17_000].map((durationMs) => {
    vi.advanceTimersByTime(durationMs);
    return fleet.pause.mock.calls.length > 0;
  });
  expect(seen).toEqual(asleep);
});
