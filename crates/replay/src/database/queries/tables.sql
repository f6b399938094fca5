SELECT c.oid,
       format('%I.%I', n.nspname, c.relname) AS sql,
       lower(c.relname) AS word,
       coalesce(root.relname, c.relname)::text AS name,
       c.relkind::text AS kind,
       has_schema_privilege(n.oid, 'USAGE') AND has_table_privilege(c.oid, 'SELECT')
           AND (NOT row_security_active(c.oid) OR pg_has_role(c.relowner, 'USAGE')) AS is_readable,
       row_security_active(c.oid) AS has_row_security
FROM pg_class c
JOIN pg_namespace n ON n.oid = c.relnamespace
LEFT JOIN pg_class root ON c.relispartition AND root.oid = pg_partition_root(c.oid)
WHERE c.relkind IN ('r', 'p', 'f') AND OF_THE_USER
ORDER BY 2
