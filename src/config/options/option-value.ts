/** `undefined` inherits; `null` goes back to the default. */
export type OptionValue<T> = T | null | undefined;

export type DialectName = 'postgres' | 'mysql' | 'mariadb' | 'postgresql' | 'pgsql' | 'pg' | 'mysql2';
