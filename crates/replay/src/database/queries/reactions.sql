-- The triggers behind foreign keys and deferred unique constraints are not the user's.
SELECT t.tgrelid AS table, format('TRIGGER %I', t.tgname) AS sql, t.tgenabled::text AS enabled
FROM pg_trigger t LEFT JOIN pg_constraint k ON k.oid = t.tgconstraint
WHERE t.tgenabled <> 'D' AND coalesce(k.contype, 't') = 't'
UNION ALL
SELECT ev_class, format('RULE %I', rulename), ev_enabled::text
FROM pg_rewrite
WHERE ev_enabled <> 'D' AND ev_type <> '1'
ORDER BY 1, 2
