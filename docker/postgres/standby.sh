#!/bin/sh
set -e

if [ ! -s "$PGDATA/PG_VERSION" ]; then
  pg_basebackup --host=postgres-primary --username=replicator --pgdata="$PGDATA" --checkpoint=fast --write-recovery-conf
  chmod 700 "$PGDATA"
fi

exec postgres
