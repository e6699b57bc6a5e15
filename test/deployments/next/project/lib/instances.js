import { ReplicatedDatabase } from 'replicated-db';
import { db } from './db';

globalThis.seen ??= { databases: new Set(), copies: new Set() };
globalThis.seen.databases.add(db);
globalThis.seen.copies.add(ReplicatedDatabase);

export const EDITION = 'first';

export const instances = () => ({
  edition: EDITION,
  databases: globalThis.seen.databases.size,
  copies: globalThis.seen.copies.size,
});
