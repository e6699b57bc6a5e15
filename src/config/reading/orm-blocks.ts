import type { OnConnect } from '../../engines/query-result.js';
import { own } from '../validation/fields.js';
import { isRecord } from '../validation/readers.js';

type Block = Record<string, unknown>;
type AfterCreate = (native: unknown, done: (error?: unknown) => void) => unknown;

/** Rewrites the top-level keys of an ORM's block that differ from ours in more than their name. */
export function unwrapOrmBlock(value: unknown): unknown {
  if (!isRecord(value) || !Object.keys(value).some((key) => RESHAPED.includes(key))) return value;
  const { replicas, preferReadReplicas, use_env_variable: variable, ...block } = chooseConnection(value);
  if (typeof variable === 'string') block.url ??= process.env[variable];
  if (preferReadReplicas === false) block.routing ??= { reads: 'primary' };
  if (Array.isArray(replicas) && !block.read) block.read = replicas;
  else if (isRecord(replicas) && !block.replication) block.replication = replicas;
  else block.replicas = replicas;
  const { afterCreate, ...pool } = isRecord(block.pool) ? block.pool : {};
  if (typeof afterCreate !== 'function' || block.onConnect) return block;
  return { ...block, pool, onConnect: toOnConnect(afterCreate as AfterCreate) };
}

const RESHAPED = ['connections', 'replicas', 'preferReadReplicas', 'use_env_variable', 'pool'];

/** AdonisJS keeps several blocks, and names the one in use. */
function chooseConnection(block: Block): Block {
  const { connection, connections, ...rest } = block;
  const chosen = isRecord(connections) && typeof connection === 'string' ? own(connections, connection) : undefined;
  return isRecord(chosen) ? { ...rest, ...chosen } : block;
}

function toOnConnect(afterCreate: AfterCreate): OnConnect {
  return ({ native }) =>
    new Promise<void>((resolve, reject) => {
      Promise.resolve(afterCreate(native, (error) => (error ? reject(error) : resolve()))).catch(reject);
    });
}
