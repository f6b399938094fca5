//! Statements with a secret in each place where SQL allows a value. The command's tests send the
//! same ones to a real server.

use fastrand::Rng;

/// Every secret has these digits, and nothing else does.
pub const SECRET: &str = "77019283746";

/// `@` takes an expression, `§` a string, `#` a number and `~` a bare word.
const PLACES: &str = r#"
    SELECT @, @ AS a FROM t WHERE n = @ AND n IN (@, @) GROUP BY id HAVING @ > 0 ORDER BY @ + 1 LIMIT @ OFFSET @
    SELECT 1 FROM t WHERE time > (@) OR time IN (#) OR time = (#) OR n BETWEEN @ AND @
    SELECT n::numeric * (@), n::varchar(40) || (#), CAST(@ AS numeric(30, 2)), 5::numeric, (#) FROM t
    SELECT (ARRAY[@])[@:@], (ARRAY[1])[1:# + 1], (ARRAY[1])[:#+1], (ARRAY[1])[n:#] FROM t
    SELECT CASE @ WHEN @ THEN @ ELSE @ END, COALESCE(@, @), ROW(@, @), f(a => @), f(a := #), f(a:=#)
    SELECT vector(#), varbit(#), t.time(#), (SELECT vector(#)), varying(#), time, (#) FROM t
    SELECT |/#, 1%#, 1%(#), 1 ` # ` 2, j ?#, j ? §, j->#, j->>§, j@>§ FROM t
    SELECT date §, interval §, timestamp(3) §, now() AT TIME ZONE §, s LIKE § ESCAPE § FROM t
    SELECT substring(§ FROM @ FOR @), position(§ IN §), trim(BOTH § FROM §), extract(§ FROM now())
    SELECT sum(n) FILTER (WHERE n > @) OVER (ROWS @ PRECEDING) FROM t TABLESAMPLE system (@) REPEATABLE (@)
    SELECT * FROM (VALUES (@), (@)) v, unnest(ARRAY[@, @]) FETCH FIRST (@) ROWS ONLY
    WITH w AS (SELECT @) SELECT set_config('app.key', §, false), xmlelement(name a, §) FROM w
    INSERT INTO t (n, time) VALUES (5::numeric, (@)), (@, @) ON CONFLICT (id) DO UPDATE SET n = @ RETURNING @
    UPDATE t SET n = @, (time, s) = (@, §) WHERE id = ANY(§)
    DELETE FROM t WHERE (n, time) = (@, @)
    MERGE INTO t USING (SELECT @ AS a) u ON n = @ WHEN MATCHED THEN UPDATE SET n = @
    CREATE TABLE u (a numeric(12, 2) DEFAULT (@) CHECK (a > @), time int DEFAULT #, v vector(3)) WITH (fillfactor = #)
    CREATE TABLE p PARTITION OF t FOR VALUES FROM (@) TO (@)
    CREATE INDEX ON t (time) WHERE time > (@)
    CREATE TYPE e AS ENUM (§, §)
    CREATE FUNCTION g(a int DEFAULT @) RETURNS int LANGUAGE sql SET app.key = ~ SET app.more TO ~, ~ AS §
    CREATE FUNCTION h() RETURNS int BEGIN ATOMIC SELECT @; SELECT @; END
    ALTER SEQUENCE q RESTART WITH # INCREMENT #
    ALTER ROLE nobody SET app.key = ~
    ALTER DATABASE none SET application_name TO ~
    COMMENT ON TABLE t IS §
    COPY none FROM § WITH (NULL §) WHERE n > @
    DO §
    CALL p(@)
    EXECUTE p(@, §)
    EXPLAIN SELECT @
    DECLARE c CURSOR FOR SELECT @
    NOTIFY news, §
    COMMIT PREPARED §
    SET app.key = ~
    SET LOCAL application_name TO ~
    SET app.key = #
    SET TIME ZONE §
    SET ROLE §
    SELECT 1 /* ~ /* ~ */ ~ */ -- ~"#;

const STRINGS: [&str; 11] = [
    "'#'",
    "'a''#'",
    r"'a\' /* # */",
    r"E'a\'#'",
    "E'a'\n'\\' x# \\''",
    "E'a' -- x\n'\\' x# \\''",
    "U&'#'",
    "$$'#$$",
    "$a$ $$ x# $a$",
    "'{#,x#}'",
    "'[\"x#\"]'",
];
const NUMBERS: [&str; 5] = ["#", "#.5", ".#", "#e-2", "0#"];
const EXPRESSIONS: [&str; 8] = ["#", "-#", "(#)", "(# + 1)", "(@ #)", "§", "§::int", "x'#'"];

/// Values that were not quoted right, with the error that each gets.
pub const MALFORMED: [(&str, &str); 6] = [
    ("SELECT 1 FROM t WHERE s = 'O'Brien, card x#'", "42601"),
    ("SELECT 1 FROM t WHERE s = 'the dogs' x# and cats' toys'", "42601"),
    ("SELECT 1 FROM t WHERE s = 'O'; x# 'Brien'", "42601"),
    ("SELECT 1 FROM t WHERE s = x#", "42703"),
    ("SELECT 1 FROM t WHERE s = \"x#\"", "42703"),
    ("x#", "42601"),
];

/// Not even plain values show these. `$1` is the secret too.
pub const PASSWORDS: [&str; 20] = [
    "CREATE ROLE a ENCRYPTED PASSWORD '#'",
    "ALTER USER a PASSWORD $$#$$",
    "CREATE USER MAPPING FOR a SERVER s OPTIONS (user 'u', \"password\" '#')",
    "ALTER SERVER s OPTIONS (ADD sslpassword '#')",
    "CREATE SUBSCRIPTION s CONNECTION 'x password = #' PUBLICATION p",
    "SELECT 'postgresql://app:#@db/shop'",
    "SELECT 'postgres://db/shop?user=a&password=#'",
    "SELECT 'host=db PASSWORD\t=''#'''",
    "SELECT 'host=db password=' || '#'",
    "SELECT 'host=db password=' || $1",
    "SELECT format('ALTER ROLE a PASSWORD %L', $1::text)",
    "SELECT 'ALTER ROLE a PASSWORD ' || quote_literal('#')",
    "SELECT dblink_connect('postgres://app:' || $1 || '@db')",
    "SELECT 'password=#'::int",
    "DO $$ BEGIN ALTER ROLE a PASSWORD E'#'; END $$",
    "DO $$ DECLARE p text = '#'; BEGIN EXECUTE format('ALTER ROLE a PASSWORD %L', p); END $$",
    "SET app.db_password = x#",
    "SET app.password = #",
    "COPY none FROM PROGRAM 'PGPASSWORD=# true'",
    "SELECT 1; ALTER ROLE a PASSWORD x#",
];

/// Each place, several times over.
pub fn statements(random: &mut Rng) -> Vec<String> {
    let places = PLACES.lines().skip(1).map(str::trim).flat_map(|place| [place; 25]);
    places.map(|place| fill(place, random)).collect()
}

fn fill(place: &str, random: &mut Rng) -> String {
    let mut characters = place.chars().peekable();
    let mut sql = String::new();
    while let Some(character) = characters.next() {
        let spelling = match character {
            '@' if characters.peek() == Some(&'>') => "@",
            '@' => random.choice(EXPRESSIONS).unwrap(),
            '§' => "§",
            '#' => random.choice(NUMBERS).unwrap(),
            '~' => random.choice(["x#", "\"x #\"", "_#", "é#"]).unwrap(),
            _ => &character.to_string(),
        };
        sql += &spelling.replace('§', random.choice(STRINGS).unwrap()).replace('#', SECRET);
    }
    sql
}
