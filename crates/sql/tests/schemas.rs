//! Schemas as people have them.

use causal_sql::{ColumnType, Dialect, Schema, Unreadable};

/// A column that is not taken as it is has a `~`.
fn indexes(schema: &Schema, table: &str) -> String {
    let Some(indexes) = schema.unique_indexes(table) else { return "unknown".into() };
    let all = indexes.iter().map(|index| {
        let columns =
            index.columns.iter().map(|it| format!("{}{}", if it.1 { "" } else { "~" }, it.0));
        let condition = index.condition.iter().map(|it| format!(" if {}={}", it.0, it.1[0]));
        let nulls = if index.ignores_nulls { "" } else { " with nulls" };
        columns.collect::<Vec<_>>().join(",") + &condition.collect::<String>() + nulls
    });
    all.collect::<Vec<_>>().join("; ")
}

fn read(script: &str) -> Schema {
    let mut schema = Schema::default();
    assert_eq!(schema.apply(script, Dialect::Postgres), []);
    schema
}

#[test]
fn a_dump() {
    let schema = read(
        r#"\restrict abc
SET client_encoding = 'UTF8';
CREATE FUNCTION public.f() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN DROP TABLE x; END; $$;
CREATE TABLE public."Users" (id integer NOT NULL, email character varying(80), state public.kind DEFAULT 'a'::public.kind, gone timestamp(6) with time zone);
ALTER TABLE public."Users" OWNER TO postgres;
ALTER TABLE public."Users" ALTER COLUMN id ADD GENERATED ALWAYS AS IDENTITY (SEQUENCE NAME public.s START WITH 1);
CREATE TABLE app.rooms (n integer, during tstzrange);
COPY public."Users" (id, email) FROM stdin;
1	it's; DROP TABLE app.rooms;
\.
ALTER TABLE ONLY public."Users" ADD CONSTRAINT "Users_pkey" PRIMARY KEY (id);
ALTER TABLE ONLY app.rooms ADD CONSTRAINT x EXCLUDE USING gist (n WITH =, during WITH &&);
CREATE INDEX plain ON public."Users" USING btree (gone);
CREATE UNIQUE INDEX e ON public."Users" USING btree (lower((email)::text) DESC) WHERE ((gone IS NULL) AND (state = 'a'::public.kind));
CREATE UNIQUE INDEX n ON ONLY app.rooms USING btree (n) INCLUDE (during) NULLS NOT DISTINCT;
"#,
    );
    assert_eq!(indexes(&schema, "Users"), "id; ~email if gone=NULL if state='a'");
    assert_eq!(indexes(&schema, "rooms"), "n,during; n with nulls");
    assert_eq!(indexes(&schema, "users"), "unknown");
}

#[test]
fn later_migrations_alter_and_drop() {
    let schema = read(
        "CREATE TABLE a (id serial PRIMARY KEY, x text UNIQUE, y text, z int CONSTRAINT zed UNIQUE, UNIQUE (y, z));
        CREATE TABLE IF NOT EXISTS a (id int);
        CREATE UNIQUE INDEX ON a (lower(y));
        CREATE UNIQUE INDEX CONCURRENTLY IF NOT EXISTS i ON a (x, y);
        ALTER TABLE a DROP CONSTRAINT a_x_key, DROP COLUMN z, ADD COLUMN w int UNIQUE;
        ALTER INDEX IF EXISTS i RENAME TO j; DROP INDEX CONCURRENTLY IF EXISTS public.j, a_lower_idx;
        ALTER TABLE a RENAME COLUMN w TO v; ALTER TABLE a ALTER COLUMN v DROP NOT NULL; ALTER TABLE a RENAME TO b;
        CREATE TABLE c (id int PRIMARY KEY); DROP TABLE c CASCADE;
        CREATE TABLE a_table_with_a_name_that_is_rather_long (and_a_column_whose_name_is_long_too int UNIQUE);
        ALTER TABLE a_table_with_a_name_that_is_rather_long DROP CONSTRAINT a_table_with_a_name_that_is_r_and_a_column_whose_name_is_lo_key",
    );
    let tables = ["a", "b", "c", "a_table_with_a_name_that_is_rather_long"];
    assert_eq!(tables.map(|table| indexes(&schema, table)), ["unknown", "id; v", "unknown", ""]);
}

#[test]
fn what_cannot_be_read_is_named_and_its_table_is_unknown() {
    let mut schema = read("CREATE TABLE a (id int PRIMARY KEY)");
    let script = "-- one\nSELEKT;\n\nALTER TABLE a ADD UNIQUE ??;\nDO $$ BEGIN CREATE UNIQUE INDEX ON b (x); END $$;\nCREATE TABLE c (s text DEFAULT 'open";
    let skipped: Vec<_> =
        schema.apply(script, Dialect::Postgres).iter().map(|it| (it.line, it.why)).collect();
    assert_eq!(
        skipped,
        [(4, Unreadable::Syntax), (5, Unreadable::Opaque), (6, Unreadable::CutShort)]
    );
    assert_eq!(indexes(&schema, "a"), "unknown");
}

#[test]
fn a_schema_on_top_of_another_changes_only_itself() {
    let base =
        std::sync::Arc::new(read("CREATE TABLE a (k int UNIQUE); CREATE TABLE s.b (k int UNIQUE)"));
    let mut copy = Schema::on_top_of(base.clone());
    copy.apply("DROP INDEX a_k_key; CREATE TABLE c (k int PRIMARY KEY)", Dialect::Postgres);
    assert_eq!(["a", "b", "c"].map(|table| indexes(&copy, table)), ["", "k", "k"]);
    assert_eq!(["a", "b", "c"].map(|table| indexes(&base, table)), ["k", "k", "unknown"]);
    assert_eq!(Vec::from_iter(copy.own_tables()), ["a", "c"]);
}

#[test]
fn columns_have_types_and_foreign_keys() {
    let schema = read(
        "CREATE TABLE a (n numeric(8, 2), zip int, tags text[], p int REFERENCES b, q int8);
        ALTER TABLE a ALTER COLUMN zip TYPE varchar(5); ALTER TABLE a ADD COLUMN done boolean;
        ALTER TABLE ONLY a ADD CONSTRAINT f FOREIGN KEY (q) REFERENCES public.b (id)",
    );
    let types = ["n", "zip", "tags", "done", "p", "q"]
        .map(|it| schema.column_type("a", it).unwrap().clone());
    let parent = || ColumnType::Reference("b".into());
    assert_eq!(
        types,
        [
            ColumnType::Number,
            ColumnType::Text,
            ColumnType::Collection,
            ColumnType::Choice,
            parent(),
            parent()
        ]
    );
}
