SELECT k.confrelid AS parent, lower(parent.relname) AS parent_name,
       k.conrelid AS child, lower(child.relname) AS child_name,
       k.confdeltype NOT IN ('a', 'r') AS cascades
FROM pg_constraint k
JOIN pg_class parent ON parent.oid = k.confrelid
JOIN pg_class child ON child.oid = k.conrelid
WHERE k.contype = 'f'
ORDER BY k.oid
