import { words } from '../lexing/keywords.js';

/** What calling a built-in function means for routing. Functions that are not listed only compute. */
export type Effect =
  | 'write'
  /** Changes no row, but only the primary answers it rightly. */
  | 'primary'
  /** Harmless, but two runs may differ. */
  | 'varies'
  /** Reports on the activity of the server that is asked. */
  | 'statistics'
  | 'transaction-lock'
  | 'generates'
  | 'asks-generated'
  | 'asks-previous'
  | 'last-insert-id'
  | 'lock'
  | 'unlock'
  | 'unlock-all'
  | 'reads-setting'
  | 'set-config';

function byName(lists: Partial<Record<Effect, string>>): ReadonlyMap<string, Effect> {
  return new Map(
    Object.entries(lists).flatMap(([effect, list]) => words(list).map((name) => [name, effect as Effect])),
  );
}

const POSTGRES: ReadonlyMap<string, Effect> = byName({
  generates: 'nextval setval',
  'asks-generated': 'currval lastval',
  lock: 'pg_advisory_lock pg_advisory_lock_shared pg_try_advisory_lock pg_try_advisory_lock_shared',
  unlock: 'pg_advisory_unlock pg_advisory_unlock_shared',
  'unlock-all': 'pg_advisory_unlock_all',
  'reads-setting': 'current_setting',
  'set-config': 'set_config',
  // The last line runs SQL that is given as text.
  write: `pg_notify lowrite lo_creat lo_create lo_export lo_from_bytea lo_import lo_put lo_truncate lo_truncate64 lo_unlink
    pg_cancel_backend pg_terminate_backend pg_reload_conf pg_rotate_logfile pg_rotate_logfile_old pg_promote
    pg_switch_wal pg_switch_xlog pg_backup_start pg_backup_stop pg_start_backup pg_stop_backup pg_wal_replay_pause
    pg_wal_replay_resume pg_drop_replication_slot pg_replication_slot_advance pg_sync_replication_slots
    pg_import_system_collations pg_nextoid pg_stop_making_pinned_objects pg_extension_config_dump
    pg_stat_statements_reset pg_file_write pg_file_rename pg_file_unlink pg_file_sync pg_truncate_visibility_map
    brin_summarize_new_values brin_summarize_range brin_desummarize_range gin_clean_pending_list
    query_to_xml query_to_xml_and_xmlschema query_to_xmlschema ts_stat ts_rewrite`,
  'transaction-lock': `pg_advisory_xact_lock pg_advisory_xact_lock_shared pg_try_advisory_xact_lock
    pg_try_advisory_xact_lock_shared`,
  primary: `txid_current txid_current_if_assigned txid_status pg_current_xact_id pg_current_xact_id_if_assigned pg_xact_status
    pg_current_wal_lsn pg_current_wal_insert_lsn pg_current_wal_flush_lsn pg_walfile_name pg_walfile_name_offset
    pg_export_snapshot pg_sequence_last_value pg_get_sequence_data pg_listening_channels pg_notification_queue_usage
    pg_blocking_pids pg_safe_snapshot_blocking_pids pg_lock_status pg_prepared_xact pg_get_replication_slots
    pg_show_replication_origin_status pg_my_temp_schema setseed cursor_to_xml cursor_to_xmlschema
    loread lo_open lo_close lo_lseek lo_lseek64 lo_tell lo_tell64`,
  varies: `now clock_timestamp statement_timestamp transaction_timestamp timeofday age random random_normal
    array_sample array_shuffle gen_random_uuid gen_random_bytes gen_salt uuidv4 uuidv7 uuid_generate_v1
    uuid_generate_v1mc uuid_generate_v4 inet_client_addr inet_client_port inet_server_addr inet_server_port version
    current_database current_query current_schemas txid_current_snapshot lo_get amvalidate currtid2 plpgsql_validator`,
});

/** Families of PostgreSQL functions, for names that are not listed one by one. */
const POSTGRES_WRITERS: RegExp =
  /^(?:dblink(?:_|$)|binary_upgrade_|pg_(?:stat_reset|(?:create|copy)_\w+_(?:slot|point)$|logical_|replication_origin_|log_|(?:restore|clear)_\w+_stats$))/;

/** Functions and views alike. Those about recovery mean something only on a standby. */
const POSTGRES_STATISTICS: RegExp =
  /^(?:pg_catalog\.|public\.)?pg_stat(?:io)?_(?!(?:get_)?(?:wal_receiver|recovery_prefetch|database_conflicts)$|file$)/;

const MYSQL: ReadonlyMap<string, Effect> = byName({
  generates: 'nextval setval',
  'asks-generated': 'lastval',
  'asks-previous': 'found_rows row_count',
  'last-insert-id': 'last_insert_id',
  lock: 'get_lock',
  unlock: 'release_lock',
  'unlock-all': 'release_all_locks',
  // Two servers may hand out the same UUID_SHORT.
  primary: 'is_free_lock is_used_lock uuid_short binlog_gtid_pos load_file',
  varies: `now sysdate curdate curtime unix_timestamp rand random_bytes uuid uuid_v4 uuid_v7 sys_guid sleep benchmark
    connection_id version database schema user encrypt ps_current_thread_id ps_thread_id master_pos_wait
    source_pos_wait master_gtid_wait wait_for_executed_gtid_set wait_until_sql_thread_after_gtids`,
});

/** Functions of MySQL's bundled plugins. */
const MYSQL_WRITERS: RegExp =
  /^(?:group_replication_|asynchronous_connection_failover_|keyring_|audit_log_|version_tokens_|service_(?:get|release)_|spider_|mysql_firewall_)/;

/** `name` is lower-case, with or without a schema. */
export function effectOf(name: string, mysql: boolean): Effect | undefined {
  if (mysql) return MYSQL.get(name) ?? (MYSQL_WRITERS.test(name) ? 'write' : undefined);
  // Extensions live in any schema, so the schema does not count.
  const bare = name.slice(name.lastIndexOf('.') + 1);
  const listed = POSTGRES.get(bare);
  if (listed !== undefined) return listed;
  if (POSTGRES_WRITERS.test(bare)) return 'write';
  if (POSTGRES_STATISTICS.test(bare)) return 'statistics';
  // The remaining `pg_` functions mostly report on the node that runs them.
  return bare.startsWith('pg_') ? 'varies' : undefined;
}

const SYSTEM_VIEW: RegExp = /^(?:(?:public\.)?pg_|(?:performance|information)_schema\.|sys\.)/;
const PRIMARY_VIEW: RegExp =
  /^(?:pg_temp\.|(?:pg_catalog\.)?pg_(?:locks|sequences|stat_replication|replication_slots|prepared_xacts|prepared_statements|cursors)$)/;

const MYSQL_STATISTICS: RegExp =
  /^(?:performance_schema\.(?!replication_|(?:global|session)_variables$)|sys\.|information_schema\.(?:processlist|(?:global|session)_status|(?:table|index|user|client)_statistics|metadata_lock_info|innodb_(?:trx|locks|lock_waits|metrics|buffer_\w+))$)/;
const MYSQL_SYSTEM_SCHEMA: RegExp = /^(?:(?:performance|information)_schema|sys|mysql)\./;
const POSTGRES_SYSTEM_NAME: RegExp = /^(?:(?:pg_catalog|information_schema)\.|pg_[^.]*$)/;

/** One of the server's own tables or views, which no user can replace. */
export function isSystemRelation(name: string, mysql: boolean): boolean {
  return (mysql ? MYSQL_SYSTEM_SCHEMA : POSTGRES_SYSTEM_NAME).test(name);
}

/** Some of the servers' own views show state that is not replicated. */
export function effectOfTable(name: string): 'primary' | 'statistics' | 'varies' | undefined {
  if (!SYSTEM_VIEW.test(name)) return undefined;
  if (PRIMARY_VIEW.test(name)) return 'primary';
  return POSTGRES_STATISTICS.test(name) || MYSQL_STATISTICS.test(name) ? 'statistics' : 'varies';
}
