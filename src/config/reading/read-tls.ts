import { readFileSync } from 'node:fs';
import type { OptionPath } from '../validation/problems.js';
import { choice, filledText, isRecord, type Reader } from '../validation/readers.js';
import type { ConnectionValues } from './layer.js';

type Tls = ConnectionValues['ssl'];

export function acceptAnyHostName(): undefined {}

/** No mode falls back to plain text, and only `no-verify` trusts an unknown certificate. */
const TLS_BY_MODE: Readonly<Record<string, Tls>> = {
  disable: false,
  require: {},
  'no-verify': { rejectUnauthorized: false },
  'verify-ca': { rejectUnauthorized: true, checkServerIdentity: acceptAnyHostName },
  'verify-full': { rejectUnauthorized: true, checkServerIdentity: null },
};

const readMode: Reader<string> = choice(Object.keys(TLS_BY_MODE), {
  false: 'disable',
  0: 'disable',
  disabled: 'disable',
  off: 'disable',
  no: 'disable',
  on: 'require',
  yes: 'require',
  true: 'require',
  1: 'require',
  allow: 'require',
  prefer: 'require',
  preferred: 'require',
  required: 'require',
  strict: 'verify-full',
  'verify-identity': 'verify-full',
  'accept-invalid-certs': 'no-verify',
});

/** A flag, the name of a mode, or options for `tls.connect`. */
export function readTls(value: unknown, place: OptionPath): Tls | undefined {
  // pg hides the key of a block that it has been given.
  if (isRecord(value)) return 'key' in value ? ({ ...value, key: value.key } as Tls) : { ...value };
  if (typeof value === 'boolean') return value && {};
  if (typeof value !== 'string') return place.report('Must be true, false, the name of a mode, or TLS options.');
  if (value === 'Amazon RDS') return { profile: value } as Tls;
  const mode = readMode(value, place);
  return mode === undefined ? undefined : TLS_BY_MODE[mode];
}

export function readPemFile(value: unknown, place: OptionPath): string | undefined {
  const path = filledText(value, place);
  try {
    return path === undefined ? undefined : readFileSync(path, 'utf8');
  } catch (error) {
    return place.report(`The file cannot be read (${(error as NodeJS.ErrnoException).code}).`);
  }
}
