/// A family of databases that spell SQL alike.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Dialect {
    /// PostgreSQL, and the databases that speak its protocol.
    Postgres,
    /// MySQL and MariaDB.
    MySql,
    /// SQLite.
    Sqlite,
    /// Any other SQL.
    Other,
}

impl Dialect {
    /// By OpenTelemetry's `db.system.name` or `db.system`. `None` for a store that has no SQL.
    pub fn of_system(system: &str) -> Option<Self> {
        let system = system.to_ascii_lowercase();
        let names = |names: &[&str]| names.iter().any(|name| system.contains(name));
        if names(&["postgres", "cockroach", "redshift", "yugabyte"]) {
            Some(Self::Postgres)
        } else if names(&["mysql", "mariadb", "tidb"]) {
            Some(Self::MySql)
        } else if names(&["sqlite", "libsql"]) {
            Some(Self::Sqlite)
        } else {
            let is_sql = names(&["sql", "oracle", "db2", "h2", "derby", "firebird", "spanner"]);
            (is_sql || system.is_empty()).then_some(Self::Other)
        }
    }
}
