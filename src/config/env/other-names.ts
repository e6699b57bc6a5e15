import { READ_POOL, WRITE_POOL } from '../../routing/pool-names.js';
import type { SqlDialect } from '../../sql/statement.js';
import { own } from '../validation/fields.js';
import { type EnvSetting, type Meaning, meaningOf, SETTINGS } from './variables.js';

/** Variables that other tools gave their names, and that may describe some other database. Strongest first. */
export const FAMILIES = ['DB', 'DATABASE', 'PG', 'POSTGRES', 'MYSQL'] as const;

export type Family = (typeof FAMILIES)[number];

export const DIALECT_OF: Readonly<Partial<Record<Family, SqlDialect>>> = {
  PG: 'postgres',
  POSTGRES: 'postgres',
  MYSQL: 'mysql',
};

const WORDS: Readonly<Record<string, EnvSetting>> = {
  ...SETTINGS,
  URI: 'url',
  URLS: 'url',
  CONNECTION_STRING: 'url',
  HOSTS: 'host',
  HOSTNAME: 'host',
  DIALECT: 'dialect',
  TYPE: 'dialect',
  CLIENT: 'dialect',
  DRIVER: 'dialect',
  DB: 'database',
  PASS: 'password',
  PWD: 'password',
  SSL: 'sslmode',
  SSL_MODE: 'sslmode',
  SSL_ENABLED: 'sslmode',
  USE_SSL: 'sslmode',
  SSL_CA: 'sslrootcert',
  SSLROOTCERT: 'sslrootcert',
  SSL_REJECT_UNAUTHORIZED: 'rejectUnauthorized',
  SCHEMA: 'schema',
};

const READ = /(?:^|_)(?:READ_REPLICAS?|READ_?ONLY|READER|READ|REPLICAS?|RO|SLAVE|STANDBY)(?:_?(\d+))?(?=_|$)/;
const WRITE = /(?:^|_)(?:WRITER?|PRIMARY|MASTER)(?=_|$)/;
const NAME = new RegExp(`^_?(${FAMILIES.join('|')})_?([A-Z_]+?)(?:_?(\\d+))?$`);

/** The meaning of a name that is not one of ours, such as `DB_PASS`, `DATABASE_READ_URL` or `PGHOST`. */
export function otherMeaningOf(bareName: string): (Meaning & { readonly family: Family }) | undefined {
  if (meaningOf(bareName)) return undefined;
  const read = READ.exec(bareName);
  const pool = read ? READ_POOL : WRITE.test(bareName) ? WRITE_POOL : undefined;
  const [, family, word = '', suffix] = NAME.exec(bareName.replace(read ? READ : WRITE, '')) ?? [];
  const setting = own(WORDS, word);
  // `DB_HOST_2` usually belongs to a second database, not to a replica.
  if (setting === undefined || (suffix !== undefined && !read)) return undefined;
  const digits = read?.[1] ?? suffix;
  return { family: family as Family, setting, pool, number: digits === undefined ? undefined : Number(digits) };
}

/** Whether `configFromEnv` may take a database's address, or one of its own settings, from this variable. */
export function describesDatabase(bareName: string): boolean {
  return meaningOf(bareName) !== undefined || /^(url|host)$/.test(otherMeaningOf(bareName)?.setting ?? '');
}
