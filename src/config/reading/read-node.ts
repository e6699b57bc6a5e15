import type { Given } from '../validation/fields.js';
import type { OptionPath } from '../validation/problems.js';
import { filledText, isRecord, listOf, numberWhere } from '../validation/readers.js';
import { CONNECTION_SPELLINGS } from './foreign-spellings.js';
import type { Layer } from './layer.js';
import { CONNECTION_FIELDS, type ConnectionFields, connectionObjectOf, toLayers } from './read-connection.js';
import { readNodeText } from './read-url.js';

/** One entry of `write`, `read` or a group, before it inherits anything. */
export interface GivenNode {
  readonly place: OptionPath;
  readonly layers: readonly Layer[];
  readonly name?: string | undefined;
  readonly weight?: number | undefined;
  /** The key of an address that is there without a value, as from a variable that is not set. */
  readonly blankKey?: string | undefined;
}

interface NodeFields extends ConnectionFields {
  name: string;
  weight: number;
}

const ADDRESS_KEYS = ['host', 'url', 'connectionString', 'uri', 'clientUrl', 'connection'];

const readFields: (value: unknown, place: OptionPath) => Given<NodeFields> = connectionObjectOf<NodeFields>(
  {
    ...CONNECTION_FIELDS,
    name: filledText,
    weight: numberWhere((weight) => weight > 0 && weight <= 1e6, 'a number above 0 and at most 1000000'),
  },
  CONNECTION_SPELLINGS,
);

export function readNode(value: unknown, place: OptionPath): GivenNode {
  if (typeof value === 'string' || value instanceof URL) return { place, layers: readNodeText(value, place) ?? [] };
  if (!isRecord(value)) {
    place.report('Must be a node: an object of options, or a URL.');
    return { place, layers: [] };
  }
  const given = readFields(value, place);
  const { name, weight } = given;
  const blankKey = ADDRESS_KEYS.find((key) => key in value && !value[key]);
  return { place, layers: toLayers(given, place), name: name ?? undefined, weight: weight ?? undefined, blankKey };
}

/** A node, a list of them, or the `{ connection: [...] }` of AdonisJS. */
export function readNodes(value: unknown, place: OptionPath): GivenNode[] | undefined {
  if (!isRecord(value) || !Array.isArray(value.connection)) return listOf(readNode)(value, place);
  const { connection, ...rest } = value;
  const { layers } = readNode(rest, place);
  return listOf(readNode)(connection, place.at('connection'))?.map((node) => ({
    ...node,
    layers: [...layers, ...node.layers],
  }));
}
