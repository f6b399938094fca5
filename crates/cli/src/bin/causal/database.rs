//! A database's URL, and the schema that it leads to.

use anyhow::{Context, Result, anyhow, bail};
use causal_postgres::Upstream;
use percent_encoding::percent_decode_str;
use std::net::SocketAddr;
use std::time::Duration;
use url::Url;

/// The parameters that say how the database is reached, and so are the relay's business.
const OF_THE_WAY: [&str; 9] = [
    "host",
    "hostaddr",
    "port",
    "ssl",
    "ssl-mode",
    "sslmode",
    "sslrootcert",
    "sslnegotiation",
    "channel_binding",
];

/// Each table, unique index and exclusion constraint, as DDL.
const SCHEMA: &str = "
    WITH own AS (
        SELECT c.oid, format('%I.%I', n.nspname, c.relname) AS name
        FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
        WHERE c.relkind IN ('r', 'p') AND n.nspname !~ '^(pg_|information_schema$)'
    )
    SELECT 1, format('CREATE TABLE %s ();', name) FROM own
    UNION ALL SELECT 2, pg_get_indexdef(indexrelid) || ';'
        FROM pg_index JOIN own ON own.oid = indrelid WHERE indisunique AND indisvalid
    UNION ALL SELECT 3, format('ALTER TABLE %s ADD %s;', name, pg_get_constraintdef(c.oid))
        FROM pg_constraint c JOIN own ON own.oid = conrelid WHERE contype = 'x'
    ORDER BY 1, 2";

/// No error quotes it, since it may hold a password.
pub struct DatabaseUrl {
    /// `jdbc:`, or nothing.
    prefix: &'static str,
    url: Url,
    /// What stood before an empty host, which `Url` does not take.
    has_host: bool,
}

fn decoded(text: &str) -> String {
    percent_decode_str(text).decode_utf8_lossy().into_owned()
}

impl DatabaseUrl {
    /// `None` if it is not PostgreSQL's.
    pub fn parse(text: &str) -> Result<Option<Self>> {
        let prefix = if text.starts_with("jdbc:") { "jdbc:" } else { "" };
        let Some((scheme, rest)) = text[prefix.len()..].split_once("://") else { return Ok(None) };
        if !matches!(scheme.split('+').next(), Some("postgres" | "postgresql")) {
            return Ok(None);
        }
        let (authority, path) = rest.split_at(rest.find(['/', '?']).unwrap_or(rest.len()));
        let (user, place) = authority.split_at(authority.rfind('@').map_or(0, |at| at + 1));
        if place.contains(',') {
            bail!("the database's URL names several hosts; give it one");
        }
        let has_host = !place.is_empty() && !place.starts_with(':');
        let host = if has_host { "" } else { "localhost" };
        let url = Url::parse(&format!("{scheme}://{user}{host}{place}{path}"));
        Ok(Some(Self { prefix, url: url.context("the database's URL cannot be read")?, has_host }))
    }

    /// From the query, or else from libpq's variable.
    fn setting(&self, name: &str, in_url: Option<String>, variable: &str) -> Option<String> {
        let in_query = self.url.query_pairs().find(|it| it.0.replace('-', "") == name);
        in_query.map(|it| it.1.into_owned()).or(in_url).or_else(|| std::env::var(variable).ok())
    }

    /// TLS is used if the URL asks for it, and is then always verified.
    pub fn upstream(&self) -> Result<Upstream> {
        let host = self
            .url
            .host_str()
            .filter(|_| self.has_host)
            .map(|it| decoded(it.trim_matches(['[', ']'])));
        let port = self.setting("port", self.url.port().map(|port| port.to_string()), "PGPORT");
        let port =
            port.map_or(Ok(5432), |it| it.parse()).context("the database's port is no number")?;
        let has_socket =
            |dir: &&str| std::path::Path::new(&format!("{dir}/.s.PGSQL.{port}")).exists();
        let local =
            || ["/var/run/postgresql", "/tmp"].into_iter().find(has_socket).unwrap_or("localhost");
        let upstream = Upstream::new(
            self.setting("host", host, "PGHOST").unwrap_or_else(|| local().into()),
            port,
        );

        let mode = self.setting("sslmode", None, "PGSSLMODE").unwrap_or_default();
        if mode != "require" && !mode.starts_with("verify") {
            return Ok(upstream);
        }
        match self.setting("sslrootcert", None, "PGSSLROOTCERT").filter(|path| path != "system") {
            Some(path) => std::fs::read(&path)
                .and_then(|pem| upstream.tls(Some(&pem)))
                .with_context(|| format!("cannot use {path} (sslrootcert)")),
            None => upstream.tls(None).context("cannot set up TLS"),
        }
    }

    /// The same database through a relay.
    #[cfg_attr(not(all(feature = "receiver", unix)), expect(dead_code))]
    pub fn through(&self, relay: SocketAddr) -> String {
        let mut url = self.url.clone();
        let _ = (url.set_ip_host(relay.ip()), url.set_port(Some(relay.port())));
        let pairs = self.url.query().into_iter().flat_map(|query| query.split('&'));
        // Some drivers insist on TLS unless they are told not to, and some know no `sslmode`.
        let pairs = pairs.filter_map(|pair| match pair.split('=').next() {
            Some("sslmode") => Some("sslmode=disable"),
            name => (!OF_THE_WAY.contains(&name?)).then_some(pair),
        });
        url.set_query(
            Some(&*pairs.collect::<Vec<_>>().join("&")).filter(|query| !query.is_empty()),
        );
        format!("{}{url}", self.prefix)
    }

    /// The user, the password and the database's name, for a connection of our own.
    pub fn login(&self) -> tokio_postgres::Config {
        let mut config = tokio_postgres::Config::new();
        let some = |text: &str| Some(decoded(text)).filter(|text| !text.is_empty());
        let user = self
            .setting("user", some(self.url.username()), "PGUSER")
            .or_else(|| std::env::var("USER").ok());
        config.user(user.as_deref().unwrap_or("postgres"));
        self.setting("password", self.url.password().and_then(some), "PGPASSWORD")
            .map(|it| config.password(it));
        self.setting("dbname", some(self.url.path().trim_start_matches('/')), "PGDATABASE")
            .map(|it| config.dbname(it));
        config
    }

    /// Its tables and unique indexes as DDL, from one query of the catalog.
    pub fn schema(&self) -> Result<String> {
        let (upstream, config) = (self.upstream()?, self.login());
        let read = async {
            let (client, connection) =
                config.connect_raw(upstream.connect().await?, tokio_postgres::NoTls).await?;
            tokio::spawn(connection);
            let rows = client.simple_query(&format!("BEGIN READ ONLY; {SCHEMA}; ROLLBACK")).await?;
            let lines = rows.iter().filter_map(|reply| match reply {
                tokio_postgres::SimpleQueryMessage::Row(row) => row.get(1),
                _ => None,
            });
            anyhow::Ok(lines.collect::<Vec<_>>().join("\n"))
        };
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let read =
            runtime.block_on(async { tokio::time::timeout(Duration::from_secs(30), read).await });
        read.unwrap_or_else(|_| Err(anyhow!("it did not answer in 30 s")))
            .with_context(|| format!("cannot read the schema from {upstream}"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_url_leads_to_the_database_and_then_to_the_relay() {
        for (url, upstream, through) in [
            ("postgres://u:p%40@db:1/x?a=b%20c", "db:1", "postgres://u:p%40@127.0.0.1:9/x?a=b%20c"),
            ("postgresql+asyncpg://u@[::1]:2/x", "::1:2", "postgresql+asyncpg://u@127.0.0.1:9/x"),
            ("postgres://u@/x?host=/run/pg&port=3", "/run/pg:3", "postgres://u@127.0.0.1:9/x"),
            ("postgres://%2Frun%2Fpg:4", "/run/pg:4", "postgres://127.0.0.1:9"),
            (
                "jdbc:postgresql://db:5/x?sslmode=prefer",
                "db:5",
                "jdbc:postgresql://127.0.0.1:9/x?sslmode=disable",
            ),
        ] {
            let url = DatabaseUrl::parse(url).unwrap().unwrap();
            assert_eq!(url.upstream().unwrap().to_string(), upstream);
            assert_eq!(url.through(([127, 0, 0, 1], 9).into()), through);
        }
        assert!(DatabaseUrl::parse("sqlite://x.db").unwrap().is_none());
    }
}
