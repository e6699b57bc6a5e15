export const DATABASE = 'app';

/** The ordinary login that the library is given. */
export const APP = { user: 'app', password: 'app-s3cret-pw' } as const;

/** The superuser behind `Server.admin` and replication. */
export const ADMIN = { user: 'admin', password: 'admin-s3cret-pw' } as const;

/** Rows in the `items` table, with ids from 1. */
export const ITEM_COUNT = 1000;
