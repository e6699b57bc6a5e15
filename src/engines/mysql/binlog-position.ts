/** A place in one server's binary log, for MySQL without GTIDs. Only that server's own replicas can show it. */
export interface BinlogPosition {
  readonly kind: 'binlog';
  readonly serverId: string;
  /** The number that ends the file's name. */
  readonly file: number;
  readonly offset: number;
}

type Text = string | null | undefined;

/** From `binlog.000012` and `1540`; undefined if they are anything else, as on a replica that has never connected. */
export function parseBinlogPosition(serverId: Text, fileName: Text, offset: Text): BinlogPosition | undefined {
  const [, file] = /\.(\d{1,10})$/.exec(fileName ?? '') ?? [];
  if (!serverId || serverId === '0' || file === undefined || !/^\d{1,15}$/.test(offset ?? '')) return undefined;
  return { kind: 'binlog', serverId, file: Number(file), offset: Number(offset) };
}

export function reachesOffset(have: BinlogPosition, need: BinlogPosition): boolean {
  if (have.serverId !== need.serverId) return false;
  return have.file > need.file || (have.file === need.file && have.offset >= need.offset);
}
