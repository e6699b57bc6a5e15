import { resolveSettings } from '../../config/resolving/resolve-settings.js';
import type { Settings } from '../../config/settings.js';
import { resolveShards } from '../../database/shards/resolve-shards.js';

/** The databases that the options describe: one, or the shards and then the unsharded one if it is used. */
export function resolveDeployment(options: object): Settings[] {
  if (!('shards' in options)) return [resolveSettings(options)];
  const { shards, unsharded, usesUnsharded } = resolveShards(options);
  return [...shards.values(), ...(usesUnsharded ? [unsharded] : [])];
}
