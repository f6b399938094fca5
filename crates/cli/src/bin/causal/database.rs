//! A database's URL, and the schema that it leads to.

mod parameters;
mod passwords;
mod spelling;
#[cfg(test)]
mod tests;
mod tls;

use anyhow::{Context, Result, anyhow, ensure};
use causal_postgres::Upstream;
use parameters::{Parameters, VARIABLES, is_for_relay, plain};
use passwords::PasswordFile;
use spelling::Spelling;
use std::collections::HashMap;
use std::ffi::OsString;
use std::net::{IpAddr, SocketAddr};
use std::path::Path;
use std::time::Duration;

/// Where libpq looks for a socket when no host is named, as it is commonly built.
const SOCKET_FOLDERS: [&str; 2] = ["/var/run/postgresql", "/tmp"];

/// Each table, key, unique index and exclusion constraint, as DDL. An enum is spelled as
/// MySQL does, and a type that says nothing to the rules as `other`.
const SCHEMA: &str = "
    WITH own AS (
        SELECT c.oid, format('%I.%I', n.nspname, c.relname) AS name
        FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
        WHERE c.relkind IN ('r', 'p') AND n.nspname !~ '^(pg_|information_schema$)'
    )
    SELECT 1, format('CREATE TABLE %s (%s);', name, (
        SELECT string_agg(format('\"%s\" %s', replace(attname, '\"', '\"\"'), CASE
            WHEN typcategory = 'N' THEN 'numeric' WHEN typcategory = 'S' THEN 'text'
            WHEN typcategory = 'B' THEN 'boolean' WHEN typcategory = 'E' THEN 'enum(''a'')'
            WHEN typcategory = 'A' OR typname IN ('json', 'jsonb', 'hstore') THEN 'jsonb'
            ELSE 'other' END), ', ' ORDER BY attnum)
        FROM pg_attribute JOIN pg_type t ON t.oid = atttypid
        WHERE attrelid = own.oid AND attnum > 0 AND NOT attisdropped
    )) FROM own
    UNION ALL SELECT 2, pg_get_indexdef(indexrelid) || ';'
        FROM pg_index JOIN own ON own.oid = indrelid WHERE indisunique AND indisvalid AND NOT indisprimary
    UNION ALL SELECT 3, format('ALTER TABLE %s ADD %s;', name, pg_get_constraintdef(c.oid))
        FROM pg_constraint c JOIN own ON own.oid = conrelid WHERE contype = 'x'
    UNION ALL SELECT 3, format('ALTER TABLE %s ADD CONSTRAINT \"%s\" PRIMARY KEY (%s);',
            name, replace(conname, '\"', '\"\"'),
            string_agg(format('\"%s\"', replace(attname, '\"', '\"\"')), ', ' ORDER BY attnum))
        FROM pg_constraint JOIN own ON own.oid = conrelid
        JOIN pg_attribute ON attrelid = conrelid AND attnum = ANY(conkey) WHERE contype = 'p'
        GROUP BY name, conname
    UNION ALL SELECT 4, format('ALTER TABLE %s ADD FOREIGN KEY (\"%s\") REFERENCES %s;',
            own.name, replace(attname, '\"', '\"\"'), parent.name)
        FROM pg_constraint JOIN own ON own.oid = conrelid JOIN own parent ON parent.oid = confrelid
        JOIN pg_attribute ON attrelid = conrelid AND attnum = ANY(conkey) WHERE contype = 'f'
    ORDER BY 1, 2";

/// No error quotes it, since it may hold a password.
pub struct DatabaseUrl {
    spelling: Spelling,
    parameters: Parameters,
}

struct Server {
    host: String,
    address: Option<IpAddr>,
    port: u16,
}

impl DatabaseUrl {
    /// `None` if it is not PostgreSQL's. It may also be libpq's `name=value` words.
    pub fn parse(text: &str) -> Result<Option<Self>> {
        let variables = std::env::vars_os()
            .filter_map(|(name, value)| name.into_string().ok().zip(value.into_string().ok()));
        Self::parse_with(text, variables.collect())
    }

    fn parse_with(text: &str, environment: HashMap<String, String>) -> Result<Option<Self>> {
        let Some(spelling) = Spelling::parse(text)? else { return Ok(None) };
        Ok(Some(Self { parameters: Parameters::new(&spelling.pairs(), environment)?, spelling }))
    }

    /// There is at least one.
    fn servers(&self) -> Result<Vec<Server>> {
        let list =
            |name| -> Vec<_> { self.parameters.get(name).unwrap_or("").split(',').collect() };
        let [hosts, addresses, ports] = ["host", "hostaddr", "port"].map(list);
        let server = |at: usize| {
            let [host, address, port] =
                [hosts.get(at), addresses.get(at), ports.get(at).or(ports.first())]
                    .map(|item| item.copied().filter(|item| !item.is_empty()));
            let port =
                port.map_or(Ok(5432), str::parse).context("the database's port is no number")?;
            let has_socket =
                |folder: &&str| Path::new(&format!("{folder}/.s.PGSQL.{port}")).exists();
            let local = || SOCKET_FOLDERS.into_iter().find(has_socket).unwrap_or("localhost");
            Ok(Server {
                host: host.or(address).unwrap_or_else(local).to_owned(),
                address: address
                    .map(str::parse)
                    .transpose()
                    .context("hostaddr is no IP address")?,
                port,
            })
        };
        (0..hosts.len().max(addresses.len())).map(server).collect()
    }

    /// It uses TLS as libpq would.
    pub fn upstream(&self) -> Result<Upstream> {
        let servers = self.servers()?;
        let choice = ["targetsessionattrs", "targetservertype"].map(|it| self.parameters.get(it));
        ensure!(
            servers.len() == 1 || choice.iter().flatten().all(|kind| *kind == "any"),
            "the relay cannot choose among several hosts by their role; give the URL one host"
        );
        let tls = tls::settings(&self.parameters, self.spelling.is_jdbc())?;
        let upstreams = servers.into_iter().map(|Server { host, address, port }| {
            let upstream = address.into_iter().fold(Upstream::new(host, port), Upstream::address);
            upstream.tls_with(&tls).context("cannot set up TLS (sslrootcert, sslcert or sslkey)")
        });
        let upstreams = upstreams.collect::<Result<Vec<_>>>()?;
        upstreams.into_iter().reduce(Upstream::or).context("the database's URL names no host")
    }

    /// The same database through a relay. It has the parameters of any service that was named.
    #[cfg_attr(not(all(feature = "receiver", unix)), expect(dead_code))]
    pub fn through(&self, relay: SocketAddr) -> String {
        let mut more = self.parameters.of_service.clone();
        more.retain(|(name, _)| {
            !is_for_relay(&plain(name)) && !self.parameters.is_in_url(&plain(name))
        });
        self.spelling.through(relay, &more)
    }

    /// The libpq variables that a command must get, or with `None` lose, to connect
    /// [through](Self::through) the relay. A password file for it is written in the folder.
    #[cfg_attr(not(all(feature = "receiver", unix)), expect(dead_code))]
    pub fn variables(
        &self,
        relay: SocketAddr,
        folder: &Path,
    ) -> Result<Vec<(&'static str, Option<OsString>)>> {
        // These would lead past the relay, or ask it for TLS.
        let lost = VARIABLES.into_iter().filter(|(_, name)| is_for_relay(name));
        let lost = lost.filter(|(_, name)| !["host", "passfile", "port"].contains(name));
        let mut variables: Vec<_> = lost.map(|(variable, _)| (variable, None)).collect();
        // What the variables alone led to, they must lead to still.
        if !self.parameters.is_in_url("host") && !self.parameters.is_in_url("port") {
            variables.push(("PGHOST", Some(relay.ip().to_string().into())));
            variables.push(("PGPORT", Some(relay.port().to_string().into())));
        }
        if let Some(passwords) = PasswordFile::read(&self.parameters) {
            let (path, text) = (folder.join("pgpass"), passwords.through(&self.servers()?, relay));
            let mut options = std::fs::File::options();
            #[cfg(unix)]
            std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
            let file = options.write(true).create(true).truncate(true).open(&path);
            file.and_then(|mut file| std::io::Write::write_all(&mut file, text.as_bytes()))
                .context("cannot write a password file for the command")?;
            variables.push(("PGPASSFILE", Some(path.into())));
        }
        Ok(variables)
    }

    /// The user, the password and the database's name, for a connection of our own.
    pub fn login(&self) -> tokio_postgres::Config {
        let parameters = &self.parameters;
        let user = parameters.get("user").or(parameters.variable("USER")).unwrap_or("postgres");
        let database = parameters.get("dbname").unwrap_or(user);
        let in_file =
            || PasswordFile::read(parameters)?.password(&self.servers().ok()?, database, user);
        let mut config = tokio_postgres::Config::new();
        config.user(user).dbname(database);
        if let Some(password) = parameters.get("password").map(String::from).or_else(in_file) {
            config.password(password);
        }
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
