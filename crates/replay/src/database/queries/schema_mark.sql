-- Text that changes with the schema, and the size of the tables. A user's objects have ids from 16384 on.
WITH own AS (SELECT oid, xmin AS version, relkind FROM pg_class WHERE oid >= 16384 AND relpersistence <> 't')
SELECT (SELECT concat(count(*), ' ', sum(version::text::int8)) FROM (
            SELECT version FROM own
            UNION ALL SELECT a.xmin FROM pg_attribute a JOIN own ON own.oid = attrelid AND relkind = 'r'
            WHERE attrelid >= 16384 AND attnum > 0
            UNION ALL SELECT xmin FROM pg_trigger WHERE oid >= 16384
            UNION ALL SELECT xmin FROM pg_constraint WHERE oid >= 16384
            UNION ALL SELECT xmin FROM pg_rewrite WHERE oid >= 16384
            UNION ALL SELECT xmin FROM pg_proc WHERE oid >= 16384) versions) AS mark,
       (SELECT coalesce(sum(pg_relation_size(oid)), 0)::int8 FROM own WHERE relkind IN ('r', 't')) AS bytes
