"""The questions that relclust asks of Postgres's own catalog. {0} is a table's oid."""

TABLES = r"""
    SELECT n.nspname::text, c.relname::text, c.oid::int8, c.relkind::text, c.relispartition
    FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = c.relnamespace
    WHERE c.relkind IN ('r', 'p', 'v', 'm', 'f')
        AND n.nspname <> 'information_schema' AND n.nspname NOT LIKE 'pg\_%'
    ORDER BY 1, 2"""

# Follows each column's type through domains and arrays, down to one that is neither. A type counts
# by its name only if Postgres or an extension made it, since a user may call theirs `money` too.
COLUMNS = """
    WITH RECURSIVE steps AS (
        SELECT attnum, attname, attcollation, atttypid AS type, atttypmod AS modifier,
            0 AS arrays, 0 AS step
        FROM pg_catalog.pg_attribute
        WHERE attrelid = {0} AND attnum > 0 AND NOT attisdropped
            AND pg_catalog.has_column_privilege(attrelid, attnum, 'SELECT')
        UNION ALL
        SELECT attnum, attname, attcollation,
            CASE t.typtype WHEN 'd' THEN t.typbasetype ELSE t.typelem END,
            greatest(modifier, t.typtypmod), arrays + (t.typtype <> 'd')::int, step + 1
        FROM steps JOIN pg_catalog.pg_type t ON t.oid = type
        WHERE t.typtype = 'd' OR (t.typcategory = 'A' AND t.typelem <> 0))
    SELECT DISTINCT ON (attnum) attname::text,
        CASE t.typtype WHEN 'b' THEN t.typname::text ELSE '' END, modifier, arrays,
        (SELECT json_agg(enumlabel ORDER BY enumsortorder)::text
            FROM pg_catalog.pg_enum WHERE enumtypid = type),
        (SELECT attcollation::regcollation::text FROM pg_catalog.pg_collation c
            WHERE c.oid = attcollation AND NOT c.collisdeterministic)
    FROM steps JOIN pg_catalog.pg_type t ON t.oid = type ORDER BY attnum, step DESC"""

_NAMES = """ARRAY(SELECT a.attname::text
    FROM unnest({0}) WITH ORDINALITY k(attnum, place)
    JOIN pg_catalog.pg_attribute a ON a.attrelid = {1} AND a.attnum = k.attnum ORDER BY place)"""
CONSTRAINTS = f"""
    SELECT c.contype::text, {_NAMES.format("c.conkey", "c.conrelid")},
        c.confrelid::int8, {_NAMES.format("c.confkey", "c.confrelid")}
    FROM pg_catalog.pg_constraint c
    WHERE c.conrelid = {{0}} AND c.contype IN ('p', 'u', 'f')
        AND (c.contype <> 'f' OR c.conparentid = 0)
    ORDER BY c.oid"""

# A snapshot does not hide TRUNCATE, a rewrite by ALTER TABLE, a swap of names or a change of
# partitions: such a table reads as empty, or as another. The locks that we hold list all that was
# read, also through views and functions. The catalog's tables describe each as of the snapshot,
# and the catalog's functions as it is now.
REPLACED = """
    SELECT now.identity
    FROM pg_catalog.pg_locks l
    CROSS JOIN pg_catalog.pg_identify_object('pg_catalog.pg_class'::regclass, l.relation, 0) now
    LEFT JOIN pg_catalog.pg_class c ON c.oid = l.relation
    LEFT JOIN pg_catalog.pg_namespace n ON n.oid = c.relnamespace
    WHERE l.pid = pg_catalog.pg_backend_pid() AND l.locktype = 'relation'
        AND now.schema <> 'pg_catalog' AND now.type IN ('table', 'view', 'materialized view')
        AND (c.oid IS NULL
            OR now.identity <> quote_ident(n.nspname) || '.' || quote_ident(c.relname)
            OR c.relfilenode <> coalesce(pg_catalog.pg_relation_filenode(c.oid), 0)
            OR EXISTS (
                SELECT FROM pg_catalog.pg_inherits i
                WHERE i.inhparent = c.oid AND NOT EXISTS (
                    SELECT FROM pg_catalog.pg_identify_object(
                        'pg_catalog.pg_class'::regclass, i.inhrelid, 0) WHERE identity NOTNULL))
            OR c.relkind = 'p' AND
                ARRAY(SELECT inhrelid FROM pg_catalog.pg_inherits
                    WHERE inhparent = c.oid AND NOT {} ORDER BY 1)
                <> ARRAY(SELECT relid::oid FROM pg_catalog.pg_partition_tree(c.oid)
                    WHERE level = 1 ORDER BY 1))
    LIMIT 1""".format(
    "coalesce((to_jsonb(pg_inherits) ->> 'inhdetachpending')::bool, false)"  # since Postgres 14
)
