import { type Given, objectOf } from '../validation/fields.js';
import type { OptionPath } from '../validation/problems.js';
import { filledText, isRecord, numberWhere } from '../validation/readers.js';
import { CONNECTION_SPELLINGS } from './foreign-spellings.js';
import type { Layer } from './layer.js';
import { CONNECTION_FIELDS, type ConnectionFields, toLayers } from './read-connection.js';
import { readNodeText } from './read-url.js';

/** One entry of `write`, `read` or a group, before it inherits anything. */
export interface GivenNode {
  readonly place: OptionPath;
  readonly layers: readonly Layer[];
  readonly name?: string | undefined;
  readonly weight?: number | undefined;
}

interface NodeFields extends ConnectionFields {
  name: string;
  weight: number;
}

const readFields: (value: unknown, place: OptionPath) => Given<NodeFields> = objectOf<NodeFields>(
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
  return { place, layers: toLayers(given, place), name: given.name ?? undefined, weight: given.weight ?? undefined };
}
