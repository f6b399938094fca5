//! ShiViz's patterns, which are JavaScript regexes.

use regex::{Regex, RegexBuilder};

#[derive(Clone, Debug)]
pub(super) struct Pattern(pub Regex);

impl Pattern {
    pub fn new(javascript: &str) -> Result<Self, String> {
        let regex =
            compile(javascript).map_err(|why| format!("the pattern cannot be used: {why}"))?;
        match ["host", "clock", "event"]
            .into_iter()
            .find(|&group| !regex.capture_names().any(|name| name == Some(group)))
        {
            Some(group) => Err(format!("the pattern has no group `(?<{group}>...)`")),
            None => Ok(Self(regex)),
        }
    }
}

pub(super) fn compile(javascript: &str) -> Result<Regex, String> {
    RegexBuilder::new(&translate(javascript)).multi_line(true).build().map_err(|error| {
        // The rest of the message quotes the translation, which the user never typed.
        error
            .to_string()
            .lines()
            .last()
            .unwrap_or_default()
            .trim_start_matches("error: ")
            .to_owned()
    })
}

/// Escapes what JavaScript takes literally and the regex crate does not.
fn translate(javascript: &str) -> String {
    let (mut rust, mut in_class, mut rest) = (String::new(), false, javascript);
    while let Some(c) = rest.chars().next() {
        let mut len = c.len_utf8();
        match c {
            '\\' => {
                len += rest[1..].chars().next().map_or(0, char::len_utf8);
                // The regex crate reads these two as the edges of a word.
                rust.push_str(if matches!(&rest[..len], r"\<" | r"\>") {
                    &rest[1..len]
                } else {
                    &rest[..len]
                });
            }
            '[' if !in_class && rest.starts_with("[^]") => {
                len = 3;
                rust.push_str("(?s:.)");
            }
            '{' if !in_class && let Some(quantifier) = quantifier(rest) => {
                len = quantifier.len();
                rust.push_str(quantifier);
            }
            '{' | '}' => rust.extend(['\\', c]),
            '[' | '&' | '~' if in_class => rust.extend(['\\', c]),
            _ => {
                in_class = c == '[' || in_class && c != ']';
                rust.push(c);
            }
        }
        rest = &rest[len..];
    }
    rust
}

/// `{2}`, `{2,}` or `{2,5}` at the start of `text`.
fn quantifier(text: &str) -> Option<&str> {
    let end = text.find('}')?;
    let (least, most) = text[1..end].split_once(',').unwrap_or((&text[1..end], ""));
    (!least.is_empty() && least.bytes().chain(most.bytes()).all(|b| b.is_ascii_digit()))
        .then(|| &text[..=end])
}
