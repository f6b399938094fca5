//! The cookie itself: a session id and a stamp, encrypted and authenticated.
//!
//! Its value is the base64 of a random nonce, the text under AES-256-GCM, and the tag, with the
//! cookie's name as associated data. That is the form of the `cookie` crate's private jar, which
//! browsers hold and replicas of other releases read, so it cannot change.

use aes_gcm::aead::{Aead, Payload};
use aes_gcm::{Aes256Gcm, KeyInit};
use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use causal_clock::{Clock, ConfigError, Stamp};
use http::header::{COOKIE, SET_COOKIE};
use http::{HeaderMap, HeaderValue};
use std::borrow::Cow;

/// Encrypted, this makes a cookie of under 1,500 bytes. Browsers keep 4,096, and nginx allows about
/// that much for all of a response's headers.
const MAX_STAMP_BYTES: usize = 1024;

/// Each try costs a decryption for each key.
const MOST_TRIED: usize = 3;

const NONCE_BYTES: usize = 12;

/// The settings of [`ServerLayer::session_cookie`](crate::ServerLayer::session_cookie).
///
/// The cookie is `HttpOnly` and `SameSite=Lax`, is for the whole host, and lasts until the browser closes.
#[derive(Clone, Debug)]
#[must_use]
pub struct SessionCookie {
    name: Cow<'static, str>,
    secure: Option<bool>,
}

impl Default for SessionCookie {
    fn default() -> Self {
        Self { name: "causal".into(), secure: None }
    }
}

impl SessionCookie {
    /// A cookie named `causal`.
    pub fn new() -> Self {
        Self::default()
    }

    /// Another name, which services that share a host but not a key need.
    ///
    /// # Panics
    ///
    /// If the name is empty, or has more than letters, digits, `-`, `_` and `.`.
    #[track_caller]
    pub fn name(self, name: impl Into<Cow<'static, str>>) -> Self {
        let name = name.into();
        let is_plain = !name.is_empty()
            && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte));
        assert!(is_plain, "{name:?} cannot be the name of a cookie");
        Self { name, ..self }
    }

    /// Whether the cookie is `Secure`. By default it is when the request's URI, its
    /// `X-Forwarded-Proto` or its `Forwarded` says `https`.
    pub fn secure(self, on: bool) -> Self {
        Self { secure: Some(on), ..self }
    }
}

pub(super) struct Jar {
    settings: SessionCookie,
    /// The first encrypts, and any may decrypt.
    keys: Vec<Aes256Gcm>,
}

/// The request has our cookie, but no key opens it.
pub(super) struct Unreadable;

impl Jar {
    pub fn new(settings: SessionCookie, clock: &Clock) -> Result<Self, ConfigError> {
        let keys = clock.keyed_hashes(b"cookie:2")?.map(|key| Aes256Gcm::new(&key.into()));
        Ok(Self { settings, keys: keys.collect() })
    }

    /// The session's id and its stamp.
    pub fn open(&self, headers: &HeaderMap) -> Result<Option<(u64, String)>, Unreadable> {
        let mut values = values_of(&self.settings.name, headers).take(MOST_TRIED).peekable();
        if values.peek().is_none() {
            return Ok(None);
        }
        let read = |text: String| {
            let (id, stamp) = text.split_once(':')?;
            Some((u64::from_str_radix(id, 16).ok()?, stamp.to_owned()))
        };
        values.find_map(|value| self.decrypt(value)).and_then(read).map(Some).ok_or(Unreadable)
    }

    pub fn set(&self, id: u64, stamp: &Stamp, is_https: bool, headers: &mut HeaderMap) {
        let SessionCookie { name, secure } = &self.settings;
        let text = format!("{id:x}:{}", stamp.with_header_within(MAX_STAMP_BYTES));
        let Some(value) = self.encrypt(&text) else { return };
        let secure = if secure.unwrap_or(is_https) { "; Secure" } else { "" };
        let line = format!("{name}={value}; HttpOnly; SameSite=Lax{secure}; Path=/");
        if let Ok(mut line) = HeaderValue::try_from(line) {
            line.set_sensitive(true);
            let _ = headers.try_append(SET_COOKIE, line);
        }
    }

    /// `None` if the system has no randomness to give.
    fn encrypt(&self, text: &str) -> Option<String> {
        let mut nonce = [0; NONCE_BYTES];
        getrandom::fill(&mut nonce).ok()?;
        let sealed =
            self.keys.first()?.encrypt(&nonce.into(), self.payload(text.as_bytes())).ok()?;
        Some(BASE64.encode([&nonce[..], &sealed].concat()))
    }

    fn decrypt(&self, value: &[u8]) -> Option<String> {
        let bytes = BASE64.decode(value).ok()?;
        let (&nonce, sealed) = bytes.split_first_chunk::<NONCE_BYTES>()?;
        let open = |key: &Aes256Gcm| key.decrypt(&nonce.into(), self.payload(sealed)).ok();
        String::from_utf8(self.keys.iter().find_map(open)?).ok()
    }

    fn payload<'a>(&'a self, msg: &'a [u8]) -> Payload<'a, 'a> {
        Payload { msg, aad: self.settings.name.as_bytes() }
    }
}

/// The values of a request's cookies with this name. Another cookie may be in any encoding.
fn values_of<'a>(name: &'a str, headers: &'a HeaderMap) -> impl Iterator<Item = &'a [u8]> {
    let lines = headers.get_all(COOKIE).into_iter();
    lines.flat_map(|line| line.as_bytes().split(|&byte| byte == b';')).filter_map(|pair| {
        let after_name = pair.trim_ascii().strip_prefix(name.as_bytes())?;
        Some(after_name.trim_ascii().strip_prefix(b"=")?.trim_ascii())
    })
}
