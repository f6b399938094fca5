//! The certificate variables.

use crate::setup::environment::{Environment, Variable};
use crate::workarounds::reqwest_has_tls;

const MEND: &str = "Turn on tower-causal's `otlp-tls` feature";

/// Files in PEM.
#[cfg_attr(not(feature = "otlp-tls"), expect(dead_code))]
pub(super) struct Tls {
    /// Trusted in place of the system's roots.
    pub authority: Option<Vec<u8>>,
    /// The client's certificate and its key.
    pub identity: Option<[Vec<u8>; 2]>,
}

impl Tls {
    /// `None`, with a warning, if this build cannot reach the endpoint that is so named.
    pub fn read(env: &mut Environment, endpoint: &str, is_grpc: bool) -> Option<Self> {
        let [authority, certificate, key] =
            ["CERTIFICATE", "CLIENT_CERTIFICATE", "CLIENT_KEY"].map(|suffix| env.otlp(suffix));
        if !cfg!(feature = "otlp-tls") {
            if is_grpc || !reqwest_has_tls() {
                env.warn(
                    endpoint,
                    format_args!("gets no spans: it needs TLS, which this build lacks. {MEND}"),
                );
                return None;
            }
            for Variable { name, .. } in [authority, certificate, key].into_iter().flatten() {
                env.warn(&name, format_args!("is ignored by this build. {MEND}"));
            }
            return Some(Self { authority: None, identity: None });
        }

        let identity = match (certificate, key) {
            (Some(certificate), Some(key)) => {
                pem(env, &certificate).zip(pem(env, &key)).map(<[_; 2]>::from)
            }
            (Some(half), None) | (None, Some(half)) => {
                env.warn(&half.name, "is ignored: set both the client's certificate and its key");
                None
            }
            (None, None) => None,
        };
        Some(Self { authority: authority.and_then(|authority| pem(env, &authority)), identity })
    }
}

fn pem(env: &mut Environment, Variable { name, value }: &Variable) -> Option<Vec<u8>> {
    // The value is not quoted, in case it is the key itself.
    let cause = match std::fs::read_to_string(value) {
        Ok(text) if text.contains("-----BEGIN ") => return Some(text.into_bytes()),
        Ok(_) => "the file is not PEM".to_owned(),
        Err(error) => error.to_string(),
    };
    env.warn(name, format_args!("is ignored: {cause}. Give the path of a PEM file"));
    None
}
