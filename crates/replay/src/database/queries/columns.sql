WITH owned AS (
    SELECT d.refobjid AS relation, d.refobjsubid AS number, d.objid AS sequence
    FROM pg_depend d JOIN pg_sequence s ON s.seqrelid = d.objid
    WHERE d.classid = 'pg_class'::regclass AND d.refclassid = 'pg_class'::regclass
), numbered AS (
    SELECT * FROM owned
    UNION ALL
    SELECT k.conrelid, k.conkey[1], owned.sequence
    FROM pg_constraint k JOIN owned ON owned.relation = k.confrelid AND owned.number = k.confkey[1]
)
SELECT a.attrelid AS table,
       a.attname::text AS name,
       a.attgenerated <> '' AS is_generated,
       (SELECT typcategory::text FROM pg_type WHERE oid = a.atttypid) AS category,
       coalesce(a.attnum = ANY (key.conkey), false) AS is_key,
       first.sequence
FROM pg_attribute a
JOIN pg_class c ON c.oid = a.attrelid
JOIN pg_namespace n ON n.oid = c.relnamespace
LEFT JOIN pg_constraint key ON key.conrelid = c.oid AND key.contype = 'p'
LEFT JOIN (SELECT relation, number, min(sequence) AS sequence FROM numbered GROUP BY 1, 2) first
    ON first.relation = c.oid AND first.number = a.attnum
WHERE c.relkind = 'r' AND a.attnum > 0 AND NOT a.attisdropped AND OF_THE_USER
ORDER BY a.attrelid, a.attnum
