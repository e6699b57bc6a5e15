# Replicating servers to try the library against, on loopback only. Not for production: the passwords are public.
# Database app, user app, password app. Ports are listed in docs/testing.md.

x-postgres: &postgres
  image: postgres:17
  healthcheck:
    # Over TCP, which the image keeps closed until its init scripts are done.
    test: ["CMD", "pg_isready", "--host=127.0.0.1", "--username=postgres"]
    interval: 2s
    retries: 60

x-postgres-standby: &postgres-standby
  <<: *postgres
  user: postgres
  entrypoint: ["sh", "/standby.sh"]
  environment:
    PGPASSWORD: replicator
  volumes:
    - ./docker/postgres/standby.sh:/standby.sh:ro
  depends_on:
    postgres-primary:
      condition: service_healthy

x-mysql: &mysql
  image: mysql:8.4
  healthcheck:
    test: ["CMD", "mysqladmin", "ping", "--host=127.0.0.1", "--user=root", "--password=root"]
    interval: 2s
    retries: 90

x-mysql-replica: &mysql-replica
  <<: *mysql
  # The database, the logins and the time zone tables all arrive by replication.
  environment:
    MYSQL_ROOT_PASSWORD: root
    MYSQL_INITDB_SKIP_TZINFO: "1"
  volumes:
    - ./docker/mysql/replica.sql:/docker-entrypoint-initdb.d/replica.sql:ro
  depends_on:
    mysql-primary:
      condition: service_healthy

services:
  postgres-primary:
    <<: *postgres
    command: -c wal_keep_size=1GB
    environment:
      POSTGRES_PASSWORD: postgres
    volumes:
      - ./docker/postgres/primary.sh:/docker-entrypoint-initdb.d/primary.sh:ro
    ports: ["127.0.0.1:15432:5432"]

  postgres-replica1:
    <<: *postgres-standby
    ports: ["127.0.0.1:15433:5432"]

  postgres-replica2:
    <<: *postgres-standby
    ports: ["127.0.0.1:15434:5432"]

  mysql-primary:
    <<: *mysql
    command: --server-id=1 --gtid-mode=ON --enforce-gtid-consistency=ON
    environment:
      MYSQL_ROOT_PASSWORD: root
    volumes:
      - ./docker/mysql/primary.sql:/docker-entrypoint-initdb.d/primary.sql:ro
    ports: ["127.0.0.1:13306:3306"]

  mysql-replica1:
    <<: *mysql-replica
    command: --server-id=2 --gtid-mode=ON --enforce-gtid-consistency=ON --read-only=ON --relay-log=relay
    ports: ["127.0.0.1:13307:3306"]

  mysql-replica2:
    <<: *mysql-replica
    command: --server-id=3 --gtid-mode=ON --enforce-gtid-consistency=ON --read-only=ON --relay-log=relay
    ports: ["127.0.0.1:13308:3306"]

  redis:
    image: redis:7
    healthcheck:
      test: ["CMD", "redis-cli", "ping"]
      interval: 2s
      retries: 30
    ports: ["127.0.0.1:16379:6379"]
