//! The TLS that a connection's parameters ask for. What cannot be given is refused: `channel_binding`
//! or `gssencmode` set to `require`, `sslcrl`, and an encrypted key.
//!
//! | `sslmode` | TLS to the database |
//! |---|---|
//! | none, `prefer`, `allow` | as the server offers or needs it |
//! | `require`, `no-verify`, or `ssl=true` | always. `require` verifies the certificate if there is an `sslrootcert` |
//! | `verify-ca`, `verify-full`, or JDBC's `ssl=true` | verified against `sslrootcert`, or else the system's authorities |

use super::parameters::{Parameters, is_of_tls};
use anyhow::{Context, Result, bail};
use causal_postgres::{Tls, TlsMode};
use std::path::{Path, PathBuf};

pub fn settings(parameters: &Parameters, is_jdbc: bool) -> Result<Tls> {
    let mut tls = Tls::default();
    let (mut mode, mut least) = (None, TlsMode::Disable);
    let mut seen = Vec::<&str>::new();
    for layer in parameters.layers() {
        let mut strongest = None;
        for (name, value) in layer.iter().filter(|it| is_of_tls(&it.0) && !seen.contains(&&*it.0)) {
            let value = value.to_ascii_lowercase().replace('_', "-");
            match demand(name, &value)? {
                // For JDBC that means a verified server, unless `sslmode` says otherwise.
                Demand::Mode(TlsMode::Require)
                    if is_jdbc && name == "ssl" && parameters.get("sslmode").is_none() =>
                {
                    strongest = Some(TlsMode::VerifyFull);
                }
                Demand::Mode(mode) => strongest = strongest.max(Some(mode)),
                Demand::AtLeast(mode) => least = least.max(mode),
                Demand::Tls13 => tls.needs_tls13 = true,
                Demand::Nothing => {}
            }
        }
        mode = mode.or(strongest);
        seen.extend(layer.iter().map(|pair| &*pair.0));
    }
    tls.mode = mode.unwrap_or(TlsMode::Prefer);
    if tls.mode == TlsMode::Disable {
        return Ok(tls);
    }
    tls.mode = tls.mode.max(least);

    let is =
        |name, value: &str| parameters.get(name).is_some_and(|it| it.eq_ignore_ascii_case(value));
    if tls.mode >= TlsMode::Require && !is("sslrootcert", "system") && !is("sslmode", "no-verify") {
        tls.authorities = pem(parameters, "sslrootcert", "root.crt")?;
    }
    // A file that is not there is how users of libpq say that they have no certificate.
    let is_absent = |path: &str| !path.contains("-----BEGIN") && !Path::new(path).exists();
    if !is("sslcertmode", "disable")
        && !parameters.get("sslcert").is_some_and(is_absent)
        && let Some(certificate) = pem(parameters, "sslcert", "postgresql.crt")?
    {
        let key = pem(parameters, "sslkey", "postgresql.key")?;
        tls.identity = Some((certificate, key.context("sslcert needs its key in sslkey")?));
    }
    Ok(tls)
}

enum Demand {
    Mode(TlsMode),
    /// Unless TLS is turned off.
    AtLeast(TlsMode),
    Tls13,
    Nothing,
}

/// The names and values are those of libpq, sqlx, JDBC, asyncpg, Prisma and Node's pg.
fn demand(name: &str, value: &str) -> Result<Demand> {
    Ok(match (name, value) {
        ("sslmode" | "ssl", "disable") | ("ssl", "false" | "0") => Demand::Mode(TlsMode::Disable),
        ("sslmode" | "ssl", "allow") => Demand::Mode(TlsMode::Allow),
        ("sslmode" | "ssl", "prefer") => Demand::Mode(TlsMode::Prefer),
        ("sslmode" | "ssl", "require" | "no-verify")
        | ("ssl", "true" | "1" | "")
        | ("requiressl", "1") => Demand::Mode(TlsMode::Require),
        ("sslmode" | "ssl", "verify-ca") => Demand::Mode(TlsMode::VerifyCa),
        ("sslmode" | "ssl", "verify-full") => Demand::Mode(TlsMode::VerifyFull),
        ("sslmode" | "ssl", _) => bail!(
            "{name}={value:?} is not understood; use sslmode with disable, allow, prefer, require, \
             verify-ca or verify-full"
        ),
        ("sslrootcert", "system") | ("sslaccept", "strict") => Demand::AtLeast(TlsMode::VerifyFull),
        ("sslnegotiation", "direct") => Demand::AtLeast(TlsMode::Require),
        ("sslminprotocolversion", "tlsv1.3") => Demand::Tls13,
        ("sslcert" | "sslcompression" | "sslkey" | "sslpassword" | "sslrootcert" | "sslsni", _)
        | ("channelbinding" | "gssencmode", "disable" | "prefer")
        | ("requiressl", "0")
        | ("sslaccept", "accept-invalid-certs")
        | ("sslcertmode", "allow" | "disable")
        | ("sslmaxprotocolversion", "tlsv1.2" | "tlsv1.3")
        | ("sslminprotocolversion", "tlsv1" | "tlsv1.1" | "tlsv1.2")
        | ("sslnegotiation", "postgres") => Demand::Nothing,
        ("channelbinding", "require") => bail!(
            "channel_binding=require cannot be met through a relay; use sslmode=verify-full in its place"
        ),
        _ => bail!("the TLS setting {name:?} is not understood, or cannot be met; remove it"),
    })
}

/// The file that the parameter names, or else libpq's default. sqlx also takes the PEM itself.
fn pem(parameters: &Parameters, name: &str, default: &str) -> Result<Option<Vec<u8>>> {
    let path = match parameters.get(name) {
        Some(pem) if pem.trim_start().starts_with("-----BEGIN") => return Ok(Some(pem.into())),
        Some(path) => Some(PathBuf::from(path)),
        None => parameters.in_home(&format!(".postgresql/{default}")),
    };
    let read = |path: PathBuf| {
        std::fs::read(&path).with_context(|| format!("cannot use {} ({name})", path.display()))
    };
    path.map(read).transpose()
}
