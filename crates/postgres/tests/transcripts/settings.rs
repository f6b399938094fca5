//! The search path and the isolation level. The command's tests compare them with a real server's.

use crate::support::Transcript;

/// The path and the level of a query after these statements, which all succeed.
fn after(startup: &str, statements: &str) -> String {
    let (mut it, mut status) = (Transcript::start(false, startup), 'I');
    for sql in statements.split("; ").filter(|sql| !sql.is_empty()).chain(["SELECT"]) {
        let verb = sql.split(' ').next().unwrap();
        status = match verb {
            "BEGIN" => 'T',
            "COMMIT" | "ROLLBACK" if sql == verb => 'I',
            _ => status,
        };
        let row = if verb == "SELECT" { "D 1|X, y; " } else { "" };
        it.query(sql).answer(&format!("{row}C {verb}; Z {status}"));
    }
    it.facts(&["search_path", "isolation"]).pop().unwrap()
}

#[test]
fn the_search_path_is_followed() {
    for (startup, statements, path) in [
        ("", "", ""),
        ("search_path\0A, \"B\"\0", "", "a,B"),
        ("options\0-c search_path=a,\\ b\0", "", "a,b"),
        ("search_path\0a\0options\0--search-path=b\0", "SET search_path = c; RESET ALL", "a"),
        ("", "SET SESSION search_path TO \"$user\", 'a, b', C", "$user,\"a, b\",c"),
        ("", "SET SCHEMA 'a'; SET app.search_path = b", "a"),
        ("", "SET search_path = a; DISCARD ALL", ""),
        ("", "BEGIN; SET search_path = a; SET LOCAL search_path = b", "b"),
        ("", "BEGIN; SET search_path = a; SET LOCAL search_path = b; COMMIT", "a"),
        ("", "BEGIN; SET search_path = a; ROLLBACK", ""),
        (
            "",
            "SET search_path = a; BEGIN; SET LOCAL search_path TO DEFAULT; RESET ALL; COMMIT",
            "a",
        ),
        ("", "BEGIN; SET search_path = a; SAVEPOINT s; SET search_path = b; ROLLBACK TO s", "a"),
        ("", "SELECT pg_catalog.set_config('search_path', 'A,b', false)", "a,b"),
        ("", "SELECT set_config('search_path', 'a', true)", ""),
        ("", "SELECT 1, set_config('search_path', f(1, 2), false) AS path", "x,y"),
        ("", "SELECT length(set_config('search_path', f(), false))", "#unknown"),
    ] {
        assert_eq!(after(startup, statements), path, "{startup} {statements}");
    }
}

#[test]
fn the_isolation_level_is_followed() {
    let option = "options\0-cdefault_transaction_isolation=repeatable\\ read\0";
    for (startup, statements, level) in [
        (option, "DISCARD ALL; SET log_statement = 'all'", "repeatable read"),
        (option, "SET SESSION CHARACTERISTICS AS TRANSACTION READ WRITE", "repeatable read"),
        (option, "BEGIN; SET TRANSACTION ISOLATION LEVEL READ COMMITTED", "read committed"),
        ("", "BEGIN ISOLATION LEVEL SERIALIZABLE; COMMIT AND CHAIN", "serializable"),
        ("", "BEGIN ISOLATION LEVEL SERIALIZABLE; COMMIT", ""),
        ("", "BEGIN; SET default_transaction_isolation = serializable", ""),
        ("", "BEGIN; SET default_transaction_isolation = serializable; COMMIT", "serializable"),
        ("", "BEGIN; SET default_transaction_isolation = serializable; ROLLBACK", ""),
    ] {
        assert_eq!(after(startup, statements), level, "{startup} {statements}");
    }
}

#[test]
fn set_config_takes_parameters_and_an_error_undoes_it() {
    let mut it = Transcript::hashed();
    it.bind("", "SELECT set_config($1, $2::text, $3)", &["search_path", "a", "f"]).execute("", 0);
    it.answer("1; 2; n; D a; C SELECT 1; Z I");
    it.query("SET search_path = b; SELECT 1 / 0").answer("C SET; E 22012; Z I");
    it.query("SELECT").answer("C SELECT 0; Z I");
    assert_eq!(it.facts(&["search_path"]), ["", "a", "b", "a"]);
}
