// Words before a bracket that are no user's function, and that no catalog lists.
import { words } from '../lexing/keywords.js';
import type { SqlDialect } from '../statement.js';

/** Syntax and types. PostgreSQL's real functions are read from the server. */
const POSTGRES: string = `asymmetric bit both char character coalesce columns cube current_time current_timestamp dec
  decimal escape extract first float greatest grouping groups ilike join json json_array json_arrayagg json_exists
  json_object json_objectagg json_query json_scalar json_serialize json_table json_value last leading least
  localtime localtimestamp merge_action national nchar next nullif operator passing placing range repeatable
  returning rollup rows similar symmetric trailing treat trim variadic xmlattributes xmlconcat xmlelement xmlexists
  xmlforest xmlnamespaces xmlparse xmlpi xmlroot xmlserialize xmltable`;

const MYSQL_SYNTAX: string = `bigint binary bit blob both cast char character columns cube datetime dec decimal distinctrow
  do double elseif enum escape float grouping high_priority int integer join leading mediumint nchar numeric nvarchar real
  range regexp return returning rlike rollup smallint sql_big_result sql_buffer_result sql_cache sql_calc_found_rows
  sql_no_cache sql_small_result straight_join text tinyint trailing until varbinary varchar while`;

/** Of MySQL and MariaDB together. The catalog is asked first, so a stored function of the same name still counts. */
const MYSQL_FUNCTIONS: string = `abs acos add_months adddate addtime aes_decrypt aes_encrypt any_value ascii asin atan
  atan2 avg bin bin_to_uuid bit_and bit_count bit_length bit_or bit_xor ceil ceiling char_length character_length
  charset chr coalesce coercibility collation column_add column_check column_create column_delete column_exists
  column_get column_json column_list compress concat concat_operator_oracle concat_ws conv convert convert_tz cos cot
  count crc32 crc32c cume_dist current_date current_role current_time current_timestamp current_user date date_add
  date_format date_sub datediff day dayname dayofmonth dayofweek dayofyear decode decode_histogram decode_oracle
  degrees dense_rank des_decrypt des_encrypt elt encode exp export_set extract extractvalue field find_in_set
  first_value floor format format_bytes format_pico_time from_base64 from_days from_unixtime get_format greatest
  group_concat gtid_subset gtid_subtract hex hour icu_version if ifnull inet6_aton inet6_ntoa inet_aton inet_ntoa
  insert instr is_ipv4 is_ipv4_compat is_ipv4_mapped is_ipv6 is_uuid isnull kdf lag last_day last_value lcase lead
  least left length lengthb ln localtime localtimestamp locate log log10 log2 lower lpad lpad_oracle ltrim
  ltrim_oracle make_set makedate maketime max md5 median microsecond mid min minute mod month monthname name_const
  natural_sort_key nth_value ntile nullif nvl nvl2 oct octet_length of old_password ord password percent_rank
  percentile_cont percentile_disc period_add period_diff pi position pow power quarter quote radians rank regexp_instr
  regexp_like regexp_replace regexp_substr repeat replace replace_oracle reverse right roles_graphml round row_number
  rownum rpad rpad_oracle rtrim rtrim_oracle schemas sec_to_time second session_user sformat sha sha1 sha2 sign sin soundex
  space sqrt statement_digest statement_digest_text std stddev stddev_pop stddev_samp str_to_date strcmp subdate substr
  substr_oracle substring substring_index subtime sum system_user tan time time_format time_to_sec timediff timestamp
  timestampadd timestampdiff to_base64 to_char to_days to_seconds trim trim_oracle truncate ucase uncompress
  uncompressed_length unhex updatexml upper utc_date utc_time utc_timestamp uuid_to_bin validate_password_strength
  var_pop var_samp variance version week weekday weekofyear weight_string wsrep_last_seen_gtid wsrep_last_written_gtid
  wsrep_sync_wait_upto_gtid year yearweek distance string_to_vector vec_distance vec_distance_cosine
  vec_distance_euclidean vec_fromtext vec_totext vector_dim vector_to_string`;

const MYSQL_JSON: string = `array array_append array_insert array_intersect arrayagg compact contains contains_path
  depth detailed equals exists extract insert keys length loose merge merge_patch merge_preserve normalize object
  object_filter_keys object_to_array objectagg overlaps pretty query quote remove replace schema_valid
  schema_validation_report search set storage_free storage_size table type unquote valid value`;

/** Each also with `st_` or `mbr` before it. */
const MYSQL_SPATIAL: string = `area asbinary asgeojson astext aswkb aswkt boundary buffer centroid collect contains
  convexhull coveredby covers crosses difference dimension disjoint distance distance_sphere endpoint envelope equal
  equals exteriorring geohash geomcollection geometrycollection geometryn geometrytype geomfromgeojson geomfromtext
  geomfromwkb geometryfromtext geometryfromwkb glength interiorringn intersection intersects isclosed isempty isring
  issimple isvalid latitude length linefromtext linestring linestringfromtext longitude makeenvelope multilinestring
  multipoint multipolygon numgeometries numinteriorrings numpoints overlaps point pointfromtext pointfromwkb pointn
  pointonsurface polyfromtext polygon polygonfromtext relate simplify srid startpoint symdifference touches transform
  union within x y`;

const NAMES: Readonly<Record<SqlDialect, ReadonlySet<string>>> = {
  postgres: new Set(words(POSTGRES)),
  mysql: new Set([
    ...words(`${MYSQL_SYNTAX} ${MYSQL_FUNCTIONS}`),
    ...words(MYSQL_JSON).map((name) => `json_${name}`),
    ...words(MYSQL_SPATIAL).flatMap((name) => [name, `st_${name}`, `mbr${name}`]),
  ]),
};

export function isBuiltinName(name: string, dialect: SqlDialect): boolean {
  return NAMES[dialect].has(name);
}
