//! Values as keyed hashes, which keep their equality and their kind. Values that differ only in case
//! get hashes that differ only in case, so that `lower(email) = lower($1)` can be judged.

use crate::password::holds_password;
use causal_sql::Value;
use siphasher::sip128::SipHasher13;
use std::io;

/// Even where values are plain, a longer one, or a longer item of a list, leaves as a hash.
const MAX_PLAIN_BYTES: usize = 1024;
/// A longer list is unknown.
const MAX_ITEMS: usize = 10_000;
const LETTERS: usize = 20;

pub(crate) struct Mask {
    hasher: SipHasher13,
    pub is_plain: bool,
}

impl Mask {
    /// With a key that nothing else ever learns.
    pub fn new() -> io::Result<Self> {
        let mut key = [0; 16];
        getrandom::fill(&mut key).map_err(|error| io::Error::other(error.to_string()))?;
        Ok(Self { hasher: SipHasher13::new_with_key(&key), is_plain: false })
    }

    /// The value to export.
    pub fn value(&self, text: String) -> String {
        if holds_password(&text) {
            return Value::UNKNOWN.to_owned();
        } else if self.is_plain && text.len() <= MAX_PLAIN_BYTES {
            return text;
        }
        match Value::new(&text) {
            // Each item must still equal the same value where that stands alone.
            Value::List(items) if self.is_plain && items.len() <= MAX_ITEMS => {
                let item = |item: &Value| match item {
                    Value::Number(text) | Value::Time(text) | Value::Text(text)
                        if text.len() <= MAX_PLAIN_BYTES =>
                    {
                        text.to_string()
                    }
                    other => self.hidden(other),
                };
                serde_json::Value::from_iter(items.iter().map(item)).to_string()
            }
            value => self.hidden(&value),
        }
    }

    pub fn hide(&self, text: &str) -> String {
        self.hidden(&Value::new(text))
    }

    fn hidden(&self, value: &Value) -> String {
        match value {
            Value::Bool(value) => value.to_string(),
            Value::Number(text) | Value::Time(text) | Value::Text(text) => {
                value.hashed(&self.letters(text))
            }
            Value::List(items) if items.len() > MAX_ITEMS => Value::UNKNOWN.to_owned(),
            Value::List(items) => {
                serde_json::Value::from_iter(items.iter().map(|it| self.hidden(it))).to_string()
            }
            Value::Null => Value::NULL.to_owned(),
            _ => Value::UNKNOWN.to_owned(),
        }
    }

    /// The letters come from the text in lower case, and their case from the text as it is. Two
    /// hashes then compare without case as their texts do, which `lower(email) = …` needs.
    fn letters(&self, text: &str) -> String {
        let mut cases = self.hasher.hash(text.as_bytes()).h2;
        let mut letters =
            self.hasher.hash(&[b"folded ", text.to_lowercase().as_bytes()].concat()).as_u128();
        let letter = |_| {
            let first = if cases & 1 == 0 { b'a' } else { b'A' };
            let letter = char::from(first + (letters % 26) as u8);
            (letters, cases) = (letters / 26, cases >> 1);
            letter
        };
        (0..LETTERS).map(letter).collect()
    }
}
