import { randomInt } from 'node:crypto';
import { processWide } from '../../base/process-wide.js';
import type { Command } from '../../engines/command.js';
import type { DriverAdapter } from './driver-adapter.js';

/** Ids are negative, so that one that reaches a server by another way names no connection there. */
const ID_COUNT = 2 ** 30;

export interface CancelTarget {
  cancel(reason: Error): void;
  terminate(reason: Error): void;
}

const registry = processWide('stand-in client ids', () => {
  const targets = new Map<number, WeakRef<CancelTarget>>();
  // A random start keeps an id that was passed on from another process from meaning one of ours.
  return {
    targets,
    collected: new FinalizationRegistry<number>((id) => targets.delete(id)),
    counter: randomInt(ID_COUNT),
  };
});
const { targets, collected } = registry;

export function assignId(target: CancelTarget): number {
  registry.counter = (registry.counter + 1) % ID_COUNT;
  const id = -1 - registry.counter;
  targets.set(id, new WeakRef(target));
  collected.register(target, id, target);
  return id;
}

export function revokeId(id: number, target: CancelTarget): void {
  targets.delete(id);
  collected.unregister(target);
}

/** If the command is a cancel of a virtual client, carries it out, and returns the command to send in its place. */
export function interceptCancel(adapter: DriverAdapter, { sql, values }: Command): Command | undefined {
  const groups = adapter.cancelPattern.exec(sql)?.groups;
  if (!groups) return undefined;
  const id = Number(groups.id ?? (Array.isArray(values) ? values[0] : values));
  if (!(id < 0)) return undefined;
  const verb = (groups.verb ?? '').toLowerCase();
  const target = targets.get(id)?.deref();
  if (adapter.endsConnection(verb)) target?.terminate(adapter.cancelledError());
  else target?.cancel(adapter.cancelledError());
  return adapter.cancelAnswer(verb, target !== undefined);
}
