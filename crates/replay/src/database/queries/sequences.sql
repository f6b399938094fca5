SELECT c.oid,
       format('%I.%I', n.nspname, c.relname) AS sql,
       s.seqmax AS max,
       s.seqcache = 1 AND s.seqincrement = 1 AS is_plain
FROM pg_sequence s
JOIN pg_class c ON c.oid = s.seqrelid
JOIN pg_namespace n ON n.oid = c.relnamespace
WHERE OF_THE_USER AND has_schema_privilege(n.oid, 'USAGE')
  AND has_sequence_privilege(s.seqrelid, 'SELECT') AND has_sequence_privilege(s.seqrelid, 'UPDATE')
ORDER BY 2
