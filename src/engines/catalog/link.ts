import { effectOf, effectOfTable } from '../../sql/builtins/effects.js';
import {
  bareName,
  type Catalog,
  DEFINED,
  type Effects,
  isBuiltin,
  LEAVES_STATE,
  LOCKS,
  NEEDS_PRIMARY,
  OPAQUE,
  STATISTICS,
  VARIES,
  VOLATILE,
  WRITES,
} from './catalog.js';
import type { Definition } from './catalog-source.js';
import { inSlices } from './in-slices.js';

export type LinkedDefinitions = Pick<Catalog, Definition['kind']>;

export interface LinkContext extends Pick<Catalog, 'dialect' | 'builtins'> {
  /** `routing.replicaFunctions` */
  readonly replicaFunctions: ReadonlySet<string>;
}

const KINDS = ['functions', 'procedures', 'relations'] as const;
/** These run SQL that is given as text, which is mostly a read. */
const RUNS_TEXT = /^(?:dblink(?!_exec)|query_to_xml|ts_)/;

/**
 * Gives each definition the effects of all that it uses, through any depth and through cycles. A name's effects only
 * grow, and its users are visited once for each bit, so the time is linear.
 */
export async function link(
  definitions: readonly Definition[],
  context: LinkContext,
  signal: AbortSignal,
): Promise<LinkedDefinitions> {
  const linked = byKind<Effects>();
  const users = byKind<Definition[]>();
  const grown: [kind: Definition['kind'], key: string][] = [];
  /** What each name that is used says by itself. */
  const named = byKind<Effects>();
  const isListed = (name: string): boolean => context.replicaFunctions.has(name);

  const add = (definition: Definition, effects: Effects): void => {
    const { kind, names } = definition;
    const listed = kind === 'functions' && names.some(isListed);
    const added = listed ? trusted(effects) : effects;
    for (const key of names) {
      const before = linked[kind].get(key) ?? 0;
      linked[kind].set(key, before | added);
      if (added & ~before & ~DEFINED) grown.push([kind, key]);
    }
  };
  const inherit = (definition: Definition, effects: Effects): void =>
    add(definition, definition.vouches ? effects & ~VOLATILE : effects);

  await inSlices(definitions, signal, (definition) => add(definition, definition.effects));
  await inSlices(definitions, signal, (definition) => {
    for (const kind of KINDS) {
      for (const name of definition[kind]) {
        const defined = linked[kind].has(name);
        const effects = named[kind].get(name) ?? effectsOfName(kind, name, defined, context);
        named[kind].set(name, effects);
        if (effects) inherit(definition, effects);
        if (!defined) continue;
        const known = users[kind].get(name);
        if (known) known.push(definition);
        else users[kind].set(name, [definition]);
      }
    }
  });
  await inSlices(grown, signal, ([kind, key]) => {
    for (const user of users[kind].get(key) ?? []) inherit(user, linked[kind].get(key) ?? 0);
  });
  return linked;
}

function byKind<T>(): Record<Definition['kind'], Map<string, T>> {
  return { functions: new Map(), procedures: new Map(), relations: new Map() };
}

/** The user's word lets it run on replicas. A write that its body shows still keeps it from being repeated. */
function trusted(effects: Effects): Effects {
  return (effects & (DEFINED | LOCKS | LEAVES_STATE)) | VARIES | (effects & WRITES ? OPAQUE : 0);
}

/** What a name says by itself, as the classifier would find in a statement. */
function effectsOfName(kind: Definition['kind'], name: string, defined: boolean, context: LinkContext): Effects {
  const mysql = context.dialect === 'mysql';
  if (kind === 'procedures') return defined ? 0 : OPAQUE | LEAVES_STATE;
  const effect = kind === 'functions' ? effectOf(name, mysql) : effectOfTable(name);
  switch (effect) {
    case undefined:
      // PostgreSQL shows every function to everyone. MySQL hides those that only the definer may call.
      return mysql && kind === 'functions' && !defined && !isBuiltin(context, name) ? OPAQUE : 0;
    case 'varies':
      return VARIES;
    case 'reads-setting':
      return 0;
    case 'statistics':
      return STATISTICS;
    case 'write':
      return RUNS_TEXT.test(bareName(name)) ? OPAQUE : WRITES;
    case 'generates':
      return WRITES;
    case 'set-config':
      return LEAVES_STATE;
    case 'lock':
    case 'unlock':
    case 'unlock-all':
    case 'transaction-lock':
      return LOCKS;
    default:
      return NEEDS_PRIMARY;
  }
}
