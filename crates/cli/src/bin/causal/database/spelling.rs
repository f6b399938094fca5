//! The two ways to write a database's parameters: as a URL, and as libpq's `name=value` words.

use super::parameters::{Pairs, is_for_relay, plain};
use anyhow::{Context, Result};
use percent_encoding::{NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use std::net::SocketAddr;
use url::Url;

pub enum Spelling {
    Url {
        is_jdbc: bool,
        /// With a stand-in for its hosts, since `Url` takes neither several nor none.
        url: Url,
        hosts: String,
    },
    Words(Pairs),
}

fn decoded(text: &str) -> String {
    percent_decode_str(text).decode_utf8_lossy().into_owned()
}

impl Spelling {
    /// `None` if it is not PostgreSQL's.
    pub fn parse(text: &str) -> Result<Option<Self>> {
        let bare = text.strip_prefix("jdbc:");
        let Some((scheme, rest)) = bare.unwrap_or(text).split_once("://") else {
            return Ok(words(text).map(Self::Words));
        };
        if !matches!(scheme.split('+').next(), Some("postgres" | "postgresql")) {
            return Ok(None);
        }
        let (authority, path) = rest.split_at(rest.find(['/', '?']).unwrap_or(rest.len()));
        let (user, hosts) = authority.split_at(authority.rfind('@').map_or(0, |at| at + 1));
        let url = Url::parse(&format!("{scheme}://{user}localhost{path}"));
        let url = url.context("the database's URL cannot be read")?;
        Ok(Some(Self::Url { is_jdbc: bare.is_some(), url, hosts: hosts.to_owned() }))
    }

    pub fn is_jdbc(&self) -> bool {
        matches!(self, Self::Url { is_jdbc: true, .. })
    }

    /// Of two with one name, the later holds.
    pub fn pairs(&self) -> Pairs {
        let (url, hosts) = match self {
            Self::Url { url, hosts, .. } => (url, hosts),
            Self::Words(pairs) => return pairs.clone(),
        };
        let places = hosts.split(',').map(|place| {
            let (host, port) =
                place.rsplit_once(':').filter(|_| !place.ends_with(']')).unwrap_or((place, ""));
            (host.trim_matches(['[', ']']), port)
        });
        let (hosts, ports): (Vec<_>, Vec<_>) = places.unzip();
        let parts = [
            ("host", &*hosts.join(",")),
            ("port", &*ports.join(",")),
            ("user", url.username()),
            ("password", url.password().unwrap_or_default()),
            ("dbname", url.path().trim_start_matches('/')),
        ]
        .map(|(name, value)| (name.to_owned(), decoded(value)));
        let parts = parts.into_iter().filter(|part| !part.1.is_empty());
        parts.chain(url.query_pairs().into_owned()).collect()
    }

    /// The same database through a relay, with `more` parameters.
    pub fn through(&self, relay: SocketAddr, more: &Pairs) -> String {
        // Some drivers insist on TLS unless they are told not to, and some know no `sslmode`.
        let disable = self.pairs().iter().any(|it| it.0 == "sslmode").then_some("sslmode=disable");
        let is_kept = |name: &str| !is_for_relay(&plain(name));
        match self {
            Self::Url { is_jdbc, url, .. } => {
                let mut url = url.clone();
                let _ = (url.set_ip_host(relay.ip()), url.set_port(Some(relay.port())));
                let given = url.query().into_iter().flat_map(|query| query.split('&'));
                let given =
                    given.filter(|pair| is_kept(&decoded(pair.split('=').next().unwrap_or(pair))));
                let more = more.iter().map(|(name, value)| {
                    format!("{name}={}", utf8_percent_encode(value, NON_ALPHANUMERIC))
                });
                let query: Vec<_> = given.chain(disable).map(String::from).chain(more).collect();
                url.set_query(Some(&*query.join("&")).filter(|query| !query.is_empty()));
                format!("{}{url}", if *is_jdbc { "jdbc:" } else { "" })
            }
            Self::Words(pairs) => {
                let place = format!("host={} port={}", relay.ip(), relay.port());
                let kept = pairs.iter().chain(more).filter(|pair| is_kept(&pair.0));
                let kept = kept.map(|(name, value)| format!("{name}={}", quoted(value)));
                let all = [place].into_iter().chain(kept).chain(disable.map(String::from));
                all.collect::<Vec<_>>().join(" ")
            }
        }
    }
}

fn quoted(value: &str) -> String {
    if value.is_empty() || value.contains(|c: char| c.is_whitespace() || "'\\".contains(c)) {
        return format!("'{}'", value.replace('\\', "\\\\").replace('\'', "\\'"));
    }
    value.to_owned()
}

/// `None` unless it is written so, and has a parameter that marks it as libpq's.
fn words(mut text: &str) -> Option<Pairs> {
    let mut pairs = Pairs::new();
    while !text.trim().is_empty() {
        let (name, rest) = text.split_once('=')?;
        let in_quotes = rest.trim_start().strip_prefix('\'');
        let mut characters = in_quotes.unwrap_or(rest.trim_start()).chars();
        let mut value = String::new();
        while let Some(character) = characters.next() {
            match character {
                '\\' => value.extend(characters.next()),
                '\'' if in_quotes.is_some() => break,
                _ if character.is_whitespace() && in_quotes.is_none() => break,
                _ => value.push(character),
            }
        }
        pairs.push((name.trim().to_owned(), value));
        text = characters.as_str();
    }
    // Other drivers put semicolons between their parameters.
    let is_libpqs = |(name, value): &(String, String)| {
        ["dbname", "host", "hostaddr", "service"].contains(&&**name) && !value.contains(';')
    };
    pairs.iter().any(is_libpqs).then_some(pairs)
}
