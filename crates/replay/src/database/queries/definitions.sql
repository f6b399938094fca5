-- What else runs, or has the rows, when a statement uses a name.
SELECT lower(p.proname) AS name, pg_get_functiondef(p.oid) AS text, p.provolatile = 'v' AS is_function
FROM pg_proc p JOIN pg_namespace n ON n.oid = p.pronamespace
WHERE p.oid >= 16384 AND p.prokind IN ('f', 'p') AND OF_THE_USER
  AND NOT EXISTS (SELECT FROM pg_depend WHERE classid = 'pg_proc'::regclass AND objid = p.oid AND deptype = 'e')
UNION ALL
SELECT lower(c.relname), pg_get_ruledef(r.oid), false
FROM pg_rewrite r JOIN pg_class c ON c.oid = r.ev_class JOIN pg_namespace n ON n.oid = c.relnamespace
WHERE r.oid >= 16384 AND OF_THE_USER
UNION ALL
SELECT lower(c.relname), format('"%s" %s', p.proname, encode(t.tgargs, 'escape')), false
FROM pg_trigger t JOIN pg_class c ON c.oid = t.tgrelid JOIN pg_proc p ON p.oid = t.tgfoid
WHERE p.oid >= 16384
UNION ALL
SELECT lower(parent.relname), format('"%s"', child.relname), false
FROM pg_inherits JOIN pg_class parent ON parent.oid = inhparent JOIN pg_class child ON child.oid = inhrelid
WHERE parent.relkind IN ('r', 'p')
ORDER BY 1, 2
