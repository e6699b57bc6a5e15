export const DATABASE = 'app';

/** The ordinary login that the library is given. */
export const APP = { user: 'app', password: 'app-s3cret-pw' } as const;

/** The superuser behind `Server.admin` and replication. */
export const ADMIN = { user: 'admin', password: 'admin-s3cret-pw' } as const;

/** Rows in the `items` table, with ids from 1. */
export const ITEM_COUNT = 1000;

/** Makes the database and both logins on MySQL or MariaDB. `monitoring` names the privileges that show replication. */
export function mySqlAccountsSql(monitoring: string): string {
  return `
CREATE DATABASE ${DATABASE} CHARACTER SET utf8mb4;
CREATE USER ${ADMIN.user} IDENTIFIED BY '${ADMIN.password}';
GRANT ALL ON *.* TO ${ADMIN.user} WITH GRANT OPTION;
CREATE USER ${APP.user} IDENTIFIED BY '${APP.password}';
GRANT ALL ON ${DATABASE}.* TO ${APP.user};
GRANT ALL ON \`${DATABASE}\\_%\`.* TO ${APP.user};
GRANT ${monitoring} ON *.* TO ${APP.user};
`;
}
