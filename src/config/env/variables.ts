import { READ_POOL, WRITE_POOL } from '../../routing/pool-names.js';
import { own } from '../validation/fields.js';

export type EnvSetting =
  | 'url'
  | 'dialect'
  | 'host'
  | 'port'
  | 'socketPath'
  | 'database'
  | 'user'
  | 'password'
  | 'sslmode'
  | 'schema'
  | 'sslrootcert'
  | 'rejectUnauthorized';

/** What the name of a variable says. */
export interface Meaning {
  readonly setting: EnvSetting;
  /** Undefined for a shared setting. */
  readonly pool?: string | undefined;
  /** The number of one replica. */
  readonly number?: number | undefined;
}

export interface Variable {
  /** As it is in the environment. */
  readonly name: string;
  /** Without the prefix. */
  readonly bareName: string;
  readonly value: string;
}

export type Env = Readonly<Record<string, string | undefined>>;

export const SETTINGS: Readonly<Record<string, EnvSetting>> = {
  URL: 'url',
  CONNECTION: 'dialect',
  HOST: 'host',
  PORT: 'port',
  SOCKET: 'socketPath',
  DATABASE: 'database',
  NAME: 'database',
  USERNAME: 'user',
  USER: 'user',
  PASSWORD: 'password',
  SSLMODE: 'sslmode',
};

const REPLICA_URL: RegExp = /^DATABASE_(?:(\w+?)_)?REPLICA(?:_?(\d+))?_URLS?(?:_(?:REPLICA_)?(\d+))?$/;
const SETTING: RegExp = /^DB_(?:(WRITE|READ)_)?([A-Z]+)(?:(_REPLICA)?_(\d+))?$/;

export function meaningOf(bareName: string): Meaning | undefined {
  const url = REPLICA_URL.exec(bareName);
  if (url !== null) {
    const digits = url[2] ?? url[3];
    return {
      setting: 'url',
      pool: url[1]?.toLowerCase() ?? READ_POOL,
      number: digits === undefined ? digits : Number(digits),
    };
  }
  const [, side, word = '', replica, digits] = SETTING.exec(bareName.replace(/^DATABASE_URL/, 'DB_URL')) ?? [];
  const setting = own(SETTINGS, word);
  if (setting === undefined) return undefined;
  if (digits === undefined) return { setting, pool: side && (side === 'WRITE' ? WRITE_POOL : READ_POOL) };
  // `DB_HOST_2` usually belongs to a second database, not to a replica.
  return replica !== undefined || side === 'READ' ? { setting, pool: READ_POOL, number: Number(digits) } : undefined;
}

/** Drops the spaces, line ends and quotes that env files leave around a value. */
export function clean(value: string): string {
  return value.trim().replace(/^(["'])(.*)\1$/s, '$2');
}

/** The variables under the prefix that have a value, sorted by name. */
export function variablesOf(env: Env, prefix: string): Variable[] {
  return Object.keys(env)
    .filter((name) => name.startsWith(prefix))
    .sort()
    .map((name) => ({ name, bareName: name.slice(prefix.length), value: clean(String(env[name] ?? '')) }))
    .filter(({ value }) => value.trim() !== '');
}

/** URLs are split only before a scheme, because a password or a parameter may hold a comma. */
export function splitList(value: string, setting: 'url' | 'host'): string[] {
  const items = value.split(setting === 'url' ? /,(?=\s*["']?\w+:\/\/)/ : ',');
  return items.map((item) => clean(item.replace(/^[\s,]+|[\s,]+$/g, ''))).filter((item) => item !== '');
}
