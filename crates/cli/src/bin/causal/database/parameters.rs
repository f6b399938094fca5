//! A connection's parameters, from where libpq takes them: the URL, then the service that it names,
//! then the variables.

use anyhow::{Context, Result};
use std::collections::HashMap;
use std::path::PathBuf;

pub type Pairs = Vec<(String, String)>;

/// libpq's variables, each with the parameter that it stands for.
pub const VARIABLES: [(&str, &str); 25] = [
    ("PGCHANNELBINDING", "channelbinding"),
    ("PGDATABASE", "dbname"),
    ("PGGSSENCMODE", "gssencmode"),
    ("PGHOST", "host"),
    ("PGHOSTADDR", "hostaddr"),
    ("PGPASSFILE", "passfile"),
    ("PGPASSWORD", "password"),
    ("PGPORT", "port"),
    ("PGREQUIREPEER", "requirepeer"),
    ("PGREQUIRESSL", "requiressl"),
    ("PGSERVICE", "service"),
    ("PGSSLCERT", "sslcert"),
    ("PGSSLCERTMODE", "sslcertmode"),
    ("PGSSLCOMPRESSION", "sslcompression"),
    ("PGSSLCRL", "sslcrl"),
    ("PGSSLCRLDIR", "sslcrldir"),
    ("PGSSLKEY", "sslkey"),
    ("PGSSLMAXPROTOCOLVERSION", "sslmaxprotocolversion"),
    ("PGSSLMINPROTOCOLVERSION", "sslminprotocolversion"),
    ("PGSSLMODE", "sslmode"),
    ("PGSSLNEGOTIATION", "sslnegotiation"),
    ("PGSSLROOTCERT", "sslrootcert"),
    ("PGSSLSNI", "sslsni"),
    ("PGTARGETSESSIONATTRS", "targetsessionattrs"),
    ("PGUSER", "user"),
];

pub struct Parameters {
    /// With [`plain`] names. The first that has a parameter gives its value.
    layers: [Pairs; 3],
    /// The service's parameters as they are spelt.
    pub of_service: Pairs,
    environment: HashMap<String, String>,
}

/// One spelling for libpq's `sslrootcert`, sqlx's `ssl-root-cert` and JDBC's `sslRootCert`.
pub fn plain(name: &str) -> String {
    match name.replace(['-', '_'], "").to_ascii_lowercase() {
        name if name == "sslca" => "sslrootcert".to_owned(),
        name => name,
    }
}

/// Whether a parameter with this plain name says how the connection is protected.
pub fn is_of_tls(name: &str) -> bool {
    name.contains("ssl")
        || name.starts_with("tls")
        || ["channelbinding", "gssencmode", "requirepeer"].contains(&name)
}

/// Whether it says how the database is reached, and so is the relay's business.
pub fn is_for_relay(name: &str) -> bool {
    is_of_tls(name) || ["host", "hostaddr", "passfile", "port", "service"].contains(&name)
}

impl Parameters {
    pub fn new(given: &Pairs, environment: HashMap<String, String>) -> Result<Self> {
        let layer = |pairs: &Pairs| pairs.iter().map(|it| (plain(&it.0), it.1.clone())).collect();
        let variables = VARIABLES.iter().filter_map(|&(variable, name)| {
            let value = environment.get(variable).filter(|value| !value.is_empty())?;
            Some((name.to_owned(), value.clone()))
        });
        let layers = [layer(given), Vec::new(), variables.collect()];
        let mut this = Self { layers, of_service: Vec::new(), environment };
        if let Some(service) = this.get("service") {
            this.of_service = this.service(service)?;
            this.layers[1] = layer(&this.of_service);
        }
        Ok(this)
    }

    pub fn layers(&self) -> &[Pairs] {
        &self.layers
    }

    pub fn get(&self, name: &str) -> Option<&str> {
        let found = self.layers.iter().find_map(|layer| layer.iter().rfind(|it| it.0 == name));
        found.map(|pair| &*pair.1).filter(|value| !value.is_empty())
    }

    pub fn is_in_url(&self, name: &str) -> bool {
        self.layers[0].iter().any(|pair| pair.0 == name)
    }

    pub fn variable(&self, name: &str) -> Option<&str> {
        self.environment.get(name).map(String::as_str).filter(|value| !value.is_empty())
    }

    /// The file in the user's home folder, if it is there.
    pub fn in_home(&self, path: &str) -> Option<PathBuf> {
        Some(PathBuf::from(self.variable("HOME")?).join(path)).filter(|path| path.exists())
    }

    fn service(&self, name: &str) -> Result<Pairs> {
        let own = self.variable("PGSERVICEFILE").map(PathBuf::from);
        let own = own.or_else(|| self.in_home(".pg_service.conf"));
        let folder = self.variable("PGSYSCONFDIR").unwrap_or("/etc/postgresql-common");
        let files = own.into_iter().chain([PathBuf::from(folder).join("pg_service.conf")]);
        let mut texts = files.filter_map(|file| std::fs::read_to_string(file).ok());
        texts.find_map(|text| section(&text, name)).with_context(|| {
            format!("no service file defines the service {name:?}; name the file in PGSERVICEFILE")
        })
    }
}

fn section(file: &str, name: &str) -> Option<Pairs> {
    let mut lines = file.lines().map(str::trim).filter(|line| !line.starts_with('#'));
    lines.find(|line| *line == format!("[{name}]"))?;
    let pairs = lines.take_while(|line| !line.starts_with('[')).filter_map(|it| it.split_once('='));
    Some(pairs.map(|(name, value)| (name.to_owned(), value.to_owned())).collect())
}
