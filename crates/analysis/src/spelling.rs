//! Ids and numbers, which programs and people write in more than one way.

use base64::Engine;
use base64::engine::general_purpose::{STANDARD_NO_PAD, URL_SAFE_NO_PAD};
use serde_json::Value;

/// `1 write`, `2 writes`.
pub(crate) fn count(number: impl ToString, one: &str, many: &str) -> String {
    let number = number.to_string();
    format!("{number} {}", if number == "1" { one } else { many })
}

/// A number that is whole and not negative, written as an integer, a float or a string.
pub(crate) fn whole_number(value: &Value) -> Option<u64> {
    let float = || {
        value
            .as_f64()
            .filter(|float| float.fract() == 0.0 && (0.0..u64::MAX as f64).contains(float))
    };
    value.as_u64().or_else(|| value.as_str()?.trim().parse().ok()).or_else(|| Some(float()? as u64))
}

/// An id of at most `digits` hex digits, in either case.
pub(crate) fn hex_id(text: &str, digits: usize) -> Option<u128> {
    let text = text.trim();
    let significant = text.trim_start_matches('0').len();
    (significant <= digits && !text.starts_with('+'))
        .then(|| u128::from_str_radix(text, 16).ok())?
}

/// As [`hex_id`], or else in base64, which is how protobuf's own JSON writes bytes.
pub(crate) fn exported_id(text: &str, digits: usize) -> Option<u128> {
    hex_id(text, digits).or_else(|| {
        let text = text.trim().trim_end_matches('=');
        let bytes = STANDARD_NO_PAD.decode(text).or_else(|_| URL_SAFE_NO_PAD.decode(text)).ok()?;
        (bytes.len() == 8 || bytes.len() * 2 == digits)
            .then(|| bytes.iter().fold(0, |id, &byte| id << 8 | u128::from(byte)))
    })
}
