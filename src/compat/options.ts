/** Options of `createPool` and `createDriver`. `Config` is the driver's own. */
export interface StandInOptions<Config> {
  /** `primary`, `replica` or the name of a group, for every statement. A write goes to the primary whatever this says. */
  use?: 'primary' | 'replica' | (string & {}) | undefined;
  /** `pool.end()` also closes the database. */
  closeDatabase?: boolean | undefined;
  /** A client's `SET`s are forgotten when it is released. By default they stay with it, as in the driver's own pool. */
  resetOnRelease?: boolean | undefined;
  /** What the driver's own pool would have been given. Addresses, logins and pool sizes come from the database. */
  driverOptions?: Config | undefined;
}
