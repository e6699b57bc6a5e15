#!/bin/sh
set -e

psql --username=postgres --set=ON_ERROR_STOP=1 <<'SQL'
CREATE ROLE replicator LOGIN REPLICATION PASSWORD 'replicator';
CREATE ROLE app LOGIN PASSWORD 'app' IN ROLE pg_monitor;
CREATE DATABASE app OWNER app;
SQL

echo 'host replication replicator all scram-sha-256' >>"$PGDATA/pg_hba.conf"
