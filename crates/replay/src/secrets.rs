//! The credentials in requests. A service may pass them on to its database, so they are taken out of
//! the statements and rows that are written down.

use aho_corasick::{AhoCorasick, MatchKind};
use base64::Engine;
use serde_json::Value;
use std::collections::BTreeSet;
use tower_causal::replay::wire::Arrival;

/// A shorter one is hidden only where it is a whole value, since it may be a part of any word.
const DISTINCT_BYTES: usize = 8;
/// A shorter value under a name like `token` is taken for no secret.
const MIN_BYTES: usize = 4;

#[derive(Default)]
pub struct Secrets(BTreeSet<String>);

fn is_secret_name(name: &str) -> bool {
    const PARTS: [&str; 12] = [
        "password",
        "passwd",
        "passphrase",
        "passcode",
        "secret",
        "token",
        "credential",
        "apikey",
        "accesskey",
        "privatekey",
        "signature",
        "sessionid",
    ];
    const WORDS: [&str; 8] = ["pass", "pwd", "pin", "otp", "totp", "auth", "jwt", "session"];
    let name = name.to_ascii_lowercase();
    let words = || name.split(|c: char| !c.is_ascii_alphanumeric());
    let joined: String = words().collect();
    PARTS.iter().any(|part| joined.contains(part)) || words().any(|word| WORDS.contains(&word))
}

impl Secrets {
    pub fn add(&mut self, request: &Arrival) {
        for (name, value) in &request.headers {
            match &**name {
                "authorization" | "proxy-authorization" => self.add_authorization(value),
                "cookie" => value.split(';').for_each(|cookie| self.add_cookie(cookie)),
                name => self.add_named(name, value),
            }
        }
        match serde_json::from_str(&request.body) {
            Ok(json) => self.add_json("", &json),
            Err(_) => self.add_form(&request.body),
        }
        self.add_form(&request.query);
        let template = request.route.as_deref().unwrap_or_default().split('/');
        for (name, segment) in template.zip(request.path.split('/')) {
            self.add_named(name.strip_prefix('{').unwrap_or_default(), segment);
        }
    }

    fn add_authorization(&mut self, header: &str) {
        let (scheme, credential) = header.split_once(' ').unwrap_or(("", header));
        self.insert(credential.trim());
        if scheme.eq_ignore_ascii_case("basic")
            && let Ok(pair) = base64::engine::general_purpose::STANDARD.decode(credential.trim())
            && let Some((_, password)) = String::from_utf8_lossy(&pair).split_once(':')
        {
            self.insert(password);
        }
    }

    /// A signed cookie is the session's id and a signature.
    fn add_cookie(&mut self, cookie: &str) {
        let Some((name, value)) = cookie.trim().split_once('=') else { return };
        self.add_named(name, value);
        let decoded = form_urlencoded::parse(value.as_bytes()).map(|(text, _)| text);
        for value in decoded.chain([value.into()]) {
            let parts = value.trim_matches('"').split([':', '.', '|']).chain([&*value]);
            parts.filter(|part| part.len() >= DISTINCT_BYTES).for_each(|part| self.insert(part));
        }
    }

    fn add_form(&mut self, form: &str) {
        for (name, value) in form_urlencoded::parse(form.as_bytes()) {
            self.add_named(&name, &value);
        }
    }

    fn add_json(&mut self, name: &str, value: &Value) {
        match value {
            Value::String(text) => self.add_named(name, text),
            Value::Number(number) => self.add_named(name, &number.to_string()),
            Value::Array(items) => items.iter().for_each(|item| self.add_json(name, item)),
            Value::Object(members) => members.iter().for_each(|(name, it)| self.add_json(name, it)),
            Value::Null | Value::Bool(_) => {}
        }
    }

    fn add_named(&mut self, name: &str, value: &str) {
        let is_long_code = ["code", "key"].contains(&name) && value.len() >= 2 * DISTINCT_BYTES;
        if is_secret_name(name) || is_long_code {
            self.insert(value);
        }
    }

    fn insert(&mut self, secret: &str) {
        if secret.len() >= MIN_BYTES {
            self.0.insert(secret.to_owned());
            self.0.insert(secret.replace('\'', "''"));
        }
    }

    pub fn into_censor(self) -> Censor {
        let secrets = Vec::from_iter(self.0);
        let mut builder = AhoCorasick::builder();
        Censor(builder.match_kind(MatchKind::LeftmostLongest).build(secrets).ok())
    }
}

/// `None` if there were too many secrets to search for.
pub struct Censor(Option<AhoCorasick>);

impl Censor {
    /// The text with what `mask` gives for each secret's number in place of that secret.
    pub fn hide(&self, text: &str, mask: impl Fn(usize) -> String) -> String {
        let Some(secrets) = &self.0 else { return mask(0) };
        let mut hidden = String::new();
        secrets.replace_all_with(text, &mut hidden, |found, secret, hidden| {
            let (before, after) = (&text[..found.start()], &text[found.end()..]);
            let is_whole = before.is_empty() && after.is_empty()
                || before.ends_with('\'') && after.starts_with('\'');
            let is_word = |c: char| c.is_alphanumeric() || c == '_';
            let is_within_a_word = before.ends_with(is_word) || after.starts_with(is_word);
            let could_be_a_name = secret.len() < 2 * DISTINCT_BYTES
                && (is_within_a_word
                    || secret.chars().all(|c| c.is_ascii_alphabetic() || c == '_'));
            if is_whole || secret.len() >= DISTINCT_BYTES && !could_be_a_name {
                hidden.push_str(&mask(found.pattern().as_usize()));
            } else {
                hidden.push_str(secret);
            }
            true
        });
        hidden
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn credentials_are_hidden_and_other_values_are_not() {
        let headers = [
            ("authorization", "Basic ZmVybjpodW50ZXIy"),
            ("cookie", "lang=en; sid=s%3Acookie-value-1.signature1"),
            ("x-api-key", "header-key"),
            ("user-agent", "some-browser"),
        ];
        let mut secrets = Secrets::default();
        secrets.add(&Arrival {
            method: "POST".into(),
            route: Some("/reset/{token}/{id}".into()),
            path: "/reset/path-token/12345".into(),
            query: "access_token=query%20token&page=first".into(),
            headers: headers.map(|(name, value)| (name.into(), value.into())).into(),
            body: r#"{"user": {"name": "fern", "newPassword": "it's mine", "pin": 4711}}"#.into(),
            process: 1,
            test: None,
        });
        let censor = secrets.into_censor();
        let hide = |text: &str| censor.hide(text, |_| "*".into());
        assert_eq!(
            hide("'hunter2' cookie-value-1 header-key path-token query token 'it''s mine' '4711'"),
            "'*' * * * * '*' '*'"
        );
        let kept = "'en' 'fern' 'first' 'some-browser' 12345 147110";
        assert_eq!(hide(kept), kept);
    }
}
