//! The cookie itself: a session id and a stamp, encrypted and authenticated.

use causal_clock::{Clock, ConfigError, Stamp};
use cookie::{Cookie, CookieJar, Key, SameSite};
use http::header::{COOKIE, SET_COOKIE};
use http::{HeaderMap, HeaderValue};
use std::borrow::Cow;

/// Encrypted, this makes a cookie of under 1,500 bytes. Browsers keep 4,096, and nginx allows about
/// that much for all of a response's headers.
const MAX_STAMP_BYTES: usize = 1024;

/// Each try costs a decryption for each key.
const MOST_TRIED: usize = 3;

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
    keys: Vec<Key>,
}

/// The request has our cookie, but no key opens it.
pub(super) struct Unreadable;

impl Jar {
    pub fn new(settings: SessionCookie, clock: &Clock) -> Result<Self, ConfigError> {
        let halves = clock.keyed_hashes(b"cookie:1")?.zip(clock.keyed_hashes(b"cookie:2")?);
        Ok(Self { settings, keys: halves.map(|(a, b)| Key::from(&[a, b].concat())).collect() })
    }

    /// The session's id and its stamp.
    pub fn open(&self, headers: &HeaderMap) -> Result<Option<(u64, String)>, Unreadable> {
        // Another cookie on the same line may be in any encoding.
        let lines = headers
            .get_all(COOKIE)
            .into_iter()
            .map(|line| String::from_utf8_lossy(line.as_bytes()));
        let cookies = lines.flat_map(Cookie::split_parse).flatten();
        let mut ours = cookies
            .filter(|cookie| cookie.name() == self.settings.name)
            .take(MOST_TRIED)
            .peekable();
        if ours.peek().is_none() {
            return Ok(None);
        }
        let jar = CookieJar::new();
        let decrypt = |cookie: Cookie<'_>| {
            self.keys.iter().find_map(|key| jar.private(key).decrypt(cookie.clone().into_owned()))
        };
        let read = |cookie: Cookie<'_>| {
            let (id, stamp) = cookie.value().split_once(':')?;
            Some((u64::from_str_radix(id, 16).ok()?, stamp.to_owned()))
        };
        ours.find_map(decrypt).and_then(read).map(Some).ok_or(Unreadable)
    }

    pub fn set(&self, id: u64, stamp: &Stamp, is_https: bool, headers: &mut HeaderMap) {
        let SessionCookie { name, secure } = &self.settings;
        let value = format!("{id:x}:{}", stamp.with_header_within(MAX_STAMP_BYTES));
        let cookie =
            Cookie::build((name.clone(), value)).path("/").http_only(true).same_site(SameSite::Lax);
        let mut jar = CookieJar::new();
        jar.private_mut(&self.keys[0]).add(cookie.secure(secure.unwrap_or(is_https)));
        if let Some(Ok(mut line)) =
            jar.get(name).map(|cookie| HeaderValue::try_from(cookie.to_string()))
        {
            line.set_sensitive(true);
            let _ = headers.try_append(SET_COOKIE, line);
        }
    }
}
