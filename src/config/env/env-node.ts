import type { NodeOptions } from '../options/options.js';
import { type Layer, mergeLayers } from '../reading/layer.js';
import { CONNECTION_FIELDS } from '../reading/read-connection.js';
import { readPemFile } from '../reading/read-tls.js';
import type { OptionPath } from '../validation/problems.js';
import { flag, type Reader } from '../validation/readers.js';
import type { EnvSetting } from './variables.js';

export interface EnvValue {
  readonly value: string;
  /** Its path is the name of the variable. */
  readonly place: OptionPath;
}

const READERS: Readonly<Record<EnvSetting, Reader<unknown>>> = {
  ...CONNECTION_FIELDS,
  // Hosts that have no files take the certificate itself, often on one line.
  sslrootcert: (value, place) =>
    String(value).includes('-----BEGIN') ? String(value).replaceAll('\\n', '\n') : readPemFile(value, place),
  rejectUnauthorized: flag,
};

/** The variables that describe one node, or that several nodes share. */
export class EnvNode {
  readonly #options: Record<string, unknown> = {};
  /** What each variable says, the parts of a URL included, in a form that can be compared. */
  readonly #claims: Map<string, EnvValue> = new Map();

  #tls: boolean | undefined;

  /** Whether TLS is on; undefined if no variable says. */
  get tls(): boolean | undefined {
    return this.#tls;
  }

  get options(): NodeOptions {
    return { ...this.#options };
  }

  /** The value of a setting, whether its own variable or the URL gave it. */
  claim(setting: EnvSetting): EnvValue | undefined {
    return this.#claims.get(setting);
  }

  set(setting: EnvSetting, value: string, place: OptionPath): this {
    const read = READERS[setting](value, place);
    if (read === undefined) return this;
    if (setting === 'sslrootcert' || setting === 'rejectUnauthorized') {
      this.#options.ssl = { ...(this.#options.ssl as object), [setting === 'sslrootcert' ? 'ca' : setting]: read };
      return this;
    }
    if (setting === 'url') {
      const layers = read as Layer[];
      const { host, port, socketPath, database, user, password, ssl, searchPath } = mergeLayers(layers);
      this.#tls = ssl === undefined ? this.#tls : Boolean(ssl);
      this.#state({ schema: searchPath }, place);
      this.#state({ url: value, dialect: layers[0]?.dialect, host, port, socketPath, database, user, password }, place);
      this.#state({ sslmode: new URLSearchParams(value.split('?')[1]).get('sslmode') ?? undefined }, place);
    } else {
      if (setting === 'sslmode') this.#tls = Boolean(read);
      this.#state({ [setting]: setting === 'sslmode' ? value : read }, place);
    }
    this.#options[setting] = setting === 'port' || setting === 'dialect' ? read : value;
    return this;
  }

  #state(claims: Readonly<Record<string, unknown>>, place: OptionPath): void {
    for (const [setting, claimed] of Object.entries(claims)) {
      if (claimed === undefined) continue;
      const entry = { value: String(claimed), place };
      reportConflict(setting, this.#claims.get(setting), entry);
      this.#claims.set(setting, entry);
    }
  }
}

export function reportConflict(setting: string, earlier: EnvValue | undefined, later: EnvValue | undefined): void {
  if (earlier === undefined || later === undefined || earlier.value === later.value) return;
  later.place.report(`Conflicts with ${earlier.place.path}, which gives another ${setting}.`);
}
