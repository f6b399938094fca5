-- What is hard to put back, in tables that a role with no other rights owns.
CREATE SCHEMA "Odd schema";
CREATE TYPE mood AS ENUM ('calm', 'it''s "odd"');
CREATE TYPE pair AS (name text, bytes bytea);
CREATE DOMAIN positive AS int CHECK (VALUE > 0);

CREATE TABLE teams (id int GENERATED ALWAYS AS IDENTITY PRIMARY KEY, captain int NOT NULL, size int NOT NULL);
CREATE TABLE players (
    id serial PRIMARY KEY,
    team int NOT NULL REFERENCES teams ON DELETE CASCADE,
    mentor int REFERENCES players ON DELETE RESTRICT,
    gone int,
    number int UNIQUE DEFERRABLE INITIALLY DEFERRED,
    twice int GENERATED ALWAYS AS (number * 2) STORED
);
ALTER TABLE players DROP COLUMN gone;
ALTER TABLE teams ADD FOREIGN KEY (captain) REFERENCES players;
WITH team AS (INSERT INTO teams (captain, size) VALUES (1, 1)) INSERT INTO players (team, number) VALUES (1, 1);
CREATE TABLE fans (player int REFERENCES players ON DELETE SET NULL, name text);
INSERT INTO fans VALUES (1, 'z'), (1, 'a'), (1, 'a');

CREATE TABLE events (id serial, kind int, team int REFERENCES teams, PRIMARY KEY (id, kind)) PARTITION BY LIST (kind);
CREATE TABLE first_events PARTITION OF events FOR VALUES IN (0);
CREATE TABLE "Odd schema"."Other events" PARTITION OF events DEFAULT;
CREATE TABLE remarks (event int, kind int, FOREIGN KEY (event, kind) REFERENCES events);

CREATE TABLE "Odd schema".audit (id bigserial, "What ""it"" did" text);
CREATE TABLE "Odd schema".far_away (n int);
CREATE FUNCTION audit() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
    INSERT INTO "Odd schema".audit ("What ""it"" did") VALUES (TG_OP || ' ' || TG_TABLE_NAME);
    EXECUTE 'INSERT INTO "Odd schema".far' || '_away VALUES (1)';
    RETURN NULL;
END $$;
CREATE TRIGGER audit AFTER INSERT OR UPDATE OR DELETE ON players FOR EACH ROW EXECUTE FUNCTION audit();
CREATE TRIGGER audit AFTER INSERT OR DELETE ON events FOR EACH ROW EXECUTE FUNCTION audit();
CREATE TRIGGER always AFTER DELETE OR TRUNCATE ON teams EXECUTE FUNCTION audit();
CREATE TRIGGER never AFTER INSERT ON teams EXECUTE FUNCTION audit();
ALTER TABLE teams ENABLE ALWAYS TRIGGER always, DISABLE TRIGGER never;

CREATE TABLE archive (n int);
CREATE TABLE old_archive () INHERITS (archive);
CREATE RULE keep AS ON DELETE TO old_archive DO INSTEAD NOTHING;

CREATE TABLE private (n int);
INSERT INTO private VALUES (-1);
ALTER TABLE private ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY;
CREATE POLICY visible ON private USING (n > 0);

CREATE TABLE kinds (
    n int, a smallint, b bigint, c numeric, d real, e double precision, f money, g char(3), h varchar, i text, j bytea,
    k timestamp, l timestamptz, m date, o time, p timetz, q interval, r bool, s point, t line, u lseg, v box, w path,
    x polygon, y circle, z cidr, aa inet, ab macaddr, ac macaddr8, ad bit(3), ae varbit, af tsvector, ag tsquery, ah uuid,
    ai xml, aj json, ak jsonb, al jsonpath, am int[], an text[], ao int4range, ap tstzrange, aq nummultirange, ar oid,
    at regclass, au pg_lsn, av pg_snapshot, aw name, ax "char", ay tid, az xid8, r2 mood, ba pair[], bb positive, bc float8[]
);
INSERT INTO kinds VALUES (
    0, -32768, 9223372036854775807, 1.2300, 1.1754944e-38, 0.1::float8 + 0.2, 12.34, 'a', '', E'a,"b"\\(\n) é🦀', '\x00ff5c',
    '4713-01-01 BC', 'infinity', '2024-02-29', '24:00', '10:00+05:45', '-1 year +2 days -00:00:00.000001', true, '(0.1,2)',
    '{1,2,3}', '[(0,0),(1,1)]', '(1,1),(0,0)', '[(0,0),(1,1)]', '((0,0),(1,1),(1,0))', '<(0,0),1>', '10.0.0.0/8', '::1/64',
    '08:00:2b:01:02:03', '08:00:2b:01:02:03:04:05', '101', '', 'a:1A b', 'a & !b', 'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11',
    'text <a b="1"/>', '{"a":  1, "a": 2}', '{"n": 1.10}', '$.a[*] ? (@ > 1)', '[2:3][1:1]={{1},{NULL}}',
    '{"NULL",NULL,"","a\"b"}', 'empty', '[2024-01-01,)', '{[1,2),(3,4]}', 7, 'teams', '0/16B6C50', '10:20:14', 'n', 'x',
    '(0,1)', '9', 'it''s "odd"', ARRAY[('a', '\x01')::pair, (NULL, NULL)::pair, NULL], 1, '{NaN,-0,-Infinity}'
);
INSERT INTO kinds (n) VALUES (0);
