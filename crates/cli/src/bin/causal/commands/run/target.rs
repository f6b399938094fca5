//! Which database the command uses, and how it is pointed at the relay.

use super::cluster::Cluster;
use crate::database::DatabaseUrl;
use anyhow::{Context, Result};
use std::ffi::OsString;
use std::net::SocketAddr;
use std::path::Path;

#[derive(clap::Args)]
#[command(next_help_heading = "Database")]
#[group(id = "database_options")]
pub struct Options {
    /// The database's URL, such as postgres://user:password@127.0.0.1:5432/shop [default: that in
    /// --database-variable]
    #[arg(long, value_name = "URL")]
    database: Option<String>,

    /// Start a PostgreSQL from the installed binaries, and remove it afterwards. It has the user and the
    /// database that any URL names, and takes any password
    #[arg(long)]
    temporary_database: bool,

    /// The variable in which the command gets the relay's URL, and that holds the database's. It may
    /// also be in .env
    #[arg(long, value_name = "NAME", default_value = "DATABASE_URL")]
    database_variable: String,

    /// A variable in which the command gets the relay's host. May be repeated
    #[arg(long, value_name = "NAME", value_parser = parse_name)]
    host_variable: Vec<String>,

    /// A variable in which the command gets the relay's port. May be repeated
    #[arg(long, value_name = "NAME", value_parser = parse_name)]
    port_variable: Vec<String>,

    /// The relay's port on 127.0.0.1, for a service that has its database's in a file [default: a free one]
    #[arg(long, value_name = "PORT")]
    pub relay_port: Option<u16>,
}

fn parse_name(text: &str) -> Result<String> {
    anyhow::ensure!(!text.is_empty() && !text.contains(['=', '\0']), "expected a variable's name");
    Ok(text.to_owned())
}

pub struct Target {
    pub url: DatabaseUrl,
    /// Dropping it removes it.
    cluster: Option<Cluster>,
}

impl Target {
    /// A temporary server becomes as new. Any other is left as it is.
    pub fn renew(&self) -> Result<()> {
        self.cluster.as_ref().map_or(Ok(()), Cluster::renew)
    }
}

impl Options {
    pub fn target(&self) -> Result<Option<Target>> {
        let url = self.url()?;
        if !self.temporary_database {
            anyhow::ensure!(
                url.is_some() || self.relay_port.is_none() && self.port_variable.is_empty(),
                "{}. Give it with --database, or use --temporary-database",
                self.why_there_is_none()
            );
            return Ok(url.map(|url| Target { url, cluster: None }));
        }
        let url = match url {
            Some(url) => url,
            None => parse("postgresql://postgres@127.0.0.1/postgres")?,
        };
        let login = url.login();
        let user = login.get_user().unwrap_or("postgres");
        let cluster = Cluster::start(user, login.get_dbname().unwrap_or(user))
            .context("cannot start a temporary PostgreSQL")?;
        Ok(Some(Target { url: parse(&url.through(cluster.address))?, cluster: Some(cluster) }))
    }

    fn url(&self) -> Result<Option<DatabaseUrl>> {
        if let Some(url) = &self.database {
            return parse(url).map(Some).context("--database");
        }
        let name = &self.database_variable;
        let in_file =
            || dotenvy::dotenv_iter().ok()?.flatten().find(|it| it.0 == *name).map(|it| it.1);
        let url = std::env::var(name).ok().or_else(in_file);
        Ok(url
            .as_deref()
            .map(DatabaseUrl::parse)
            .transpose()
            .with_context(|| name.clone())?
            .flatten())
    }

    /// The variables that lead a command to the relay, and with `None` those that it must lose. The
    /// folder is for a password file.
    pub fn variables(
        &self,
        target: &Target,
        relay: SocketAddr,
        folder: &Path,
    ) -> Result<Vec<(&str, Option<OsString>)>> {
        let mut variables: Vec<(&str, _)> = target.url.variables(relay, folder)?;
        variables.push((&self.database_variable, Some(target.url.through(relay).into())));
        for (names, value) in [
            (&self.host_variable, relay.ip().to_string()),
            (&self.port_variable, relay.port().to_string()),
        ] {
            variables.extend(names.iter().map(|name| (&**name, Some(value.clone().into()))));
        }
        Ok(variables)
    }

    pub fn why_there_is_none(&self) -> String {
        format!("{} holds no postgres:// URL", self.database_variable)
    }

    pub fn how_to_reach_the_relay(&self) -> String {
        match (self.relay_port, &self.port_variable[..]) {
            (Some(port), _) => format!("Have the service connect to 127.0.0.1:{port}"),
            (None, [name, ..]) => format!(
                "Have the service take its database's port from {name}, before any file of its own"
            ),
            (None, []) => format!(
                "Have the service take its database from {}. Or name its own variable with --database-variable, \
                 or those for its host and port with --host-variable and --port-variable, or fix the port with --relay-port",
                self.database_variable
            ),
        }
    }
}

fn parse(url: &str) -> Result<DatabaseUrl> {
    DatabaseUrl::parse(url)?.context("expected a URL that starts with postgres://")
}
