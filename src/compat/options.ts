/** Options of `createPool` and `createDriver`. `Config` is the driver's own. */
export interface StandInOptions<Config> {
  /** `primary`, `replica` or the name of a group, for every statement. A write goes to the primary whatever this says. */
  use?: 'primary' | 'replica' | (string & {}) | undefined;
  /** `pool.end()` also closes the database. */
  closeDatabase?: boolean | undefined;
  /** By default a client that ran a `SET` is dropped on release. With `false` its next caller inherits the settings. */
  resetOnRelease?: boolean | undefined;
  /** What the driver's own pool would have been given. Addresses, logins and pool sizes come from the database. */
  driverOptions?: Config | undefined;
}
