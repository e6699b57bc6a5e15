import type { DriverConfig } from '../stand-in/driver-adapter.js';

interface Field {
  readonly name: string;
  readonly columnType: number;
  readonly characterSet: number;
  readonly flags: number;
}

interface Header {
  readonly affectedRows: number;
  readonly insertId: number | string;
  readonly warningStatus: number;
}

const FLAG_SET = 2048;
/** The mariadb driver's names of the protocol's column types, from 0 and from 245. */
const LOW_TYPES =
  'DECIMAL TINY SHORT INT FLOAT DOUBLE NULL TIMESTAMP BIGINT INT24 DATE TIME DATETIME YEAR NEWDATE VARCHAR BIT TIMESTAMP2 DATETIME2 TIME2';
const HIGH_TYPES = 'JSON NEWDECIMAL ENUM SET TINY_BLOB MEDIUM_BLOB LONG_BLOB BLOB VAR_STRING STRING GEOMETRY';
const TYPE_NAMES = new Map([
  ...LOW_TYPES.split(' ').map((name, index) => [index, name] as const),
  ...HIGH_TYPES.split(' ').map((name, index) => [245 + index, name] as const),
]);

/** Makes mysql2 read rows as the adapter asks the mariadb driver to, whatever the database's own options say. */
export const ROW_OPTIONS: DriverConfig = {
  rowsAsArray: true,
  nestTables: false,
  namedPlaceholders: false,
  dateStrings: true,
  jsonStrings: true,
  decimalNumbers: false,
  supportBigNumbers: true,
  bigNumberStrings: true,
  typeCast: (field: { type: string; buffer(): unknown }, next: () => unknown): unknown =>
    field.type === 'GEOMETRY' ? field.buffer() : next(),
};

/** mysql2's answer in the shape of the mariadb driver's. */
export function toResult(result: unknown, fields: unknown): unknown {
  if (!Array.isArray(result)) {
    const { affectedRows, insertId, warningStatus } = result as Header;
    return { affectedRows, insertId: BigInt.asUintN(64, BigInt(insertId)), warningStatus };
  }
  const columns = fields as (Field | Field[] | undefined)[];
  // A procedure answers with several results.
  if (columns.some((column) => column === undefined || Array.isArray(column)))
    return result.map((part, index) => toResult(part, columns[index]));
  for (const [index, { flags }] of (columns as Field[]).entries()) {
    if (flags & FLAG_SET)
      for (const row of result) row[index] = row[index] === '' ? [] : (row[index]?.split(',') ?? null);
  }
  return Object.defineProperty(result, 'meta', { value: (columns as Field[]).map(toColumn) });
}

function toColumn({ name, columnType, characterSet, flags }: Field): object {
  return { name: () => name, type: TYPE_NAMES.get(columnType), flags, collation: { index: characterSet } };
}
