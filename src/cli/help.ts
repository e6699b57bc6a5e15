export const HELP: string = `Usage: replicated-db <command> [options]

Commands
  status              Each node's role, state, lag and latency
  doctor              Find what is wrong with a deployment, and how to mend it
  explain "SQL"       Where a statement would run and why; needs no server

Settings come from the environment (DATABASE_URL, DATABASE_REPLICA_URLS, DB_HOST, ...)
  -e, --env-file FILE Read variables from a .env file too; the environment wins
  -c, --config FILE   Read options from a JSON file or a JavaScript module instead
      --prefix NAME   Read NAME_DATABASE_URL and so on

Options
      --json          Print JSON
  -w, --watch         status: keep it live until Ctrl-C
      --instances N   doctor: how many app processes share the servers (default 1)
      --dialect NAME  explain: postgres, mysql or mariadb
  -h, --help
  -v, --version

Exits with 0 when healthy, 1 when not, and 2 on bad usage or settings.`;
