//! Values in the report's statements and rows: put in, censored, and made the same in every run.

use crate::outcome::Leaf;
use crate::secrets::Censor;
use crate::traffic::Statement;
use causal_sql::{Dialect, Lexeme, Lexer, Value};
use std::collections::HashSet;

/// The most characters of a value, of a list of columns and of a statement that are shown.
const VALUE_CHARS: usize = 48;
const COLUMNS_CHARS: usize = 40;
const STATEMENT_CHARS: usize = 180;
const SECRET: &str = "<secret>";

pub fn quoted(text: &str) -> String {
    format!("'{}'", text.replace('\'', "''"))
}

pub fn literal(text: Option<&str>) -> String {
    match text.map(|text| (text, Value::new(text))) {
        None | Some((_, Value::Null)) => "NULL".to_owned(),
        Some((_, value @ (Value::Number(_) | Value::Bool(_)))) => value.to_string(),
        Some((text, _)) => quoted(text),
    }
}

/// The text with some lexemes replaced. What cannot be read is left out, since it may hold anything.
fn rewrite(text: &str, mut replace: impl FnMut(&Lexeme<'_>, &str) -> Option<String>) -> String {
    let parts = Lexer::new(text, Dialect::Postgres).map(|lexeme| match lexeme {
        Ok((lexeme, text)) => replace(&lexeme, text).unwrap_or_else(|| text.to_owned()),
        Err(_) => "…".to_owned(),
    });
    parts.collect()
}

/// On one line, with its parameters in their places.
pub fn filled(statement: &Statement) -> String {
    let parameters = statement.answer.as_ref().map_or(&[][..], |answer| &answer.parameters);
    rewrite(&statement.text, |lexeme, _| match lexeme {
        Lexeme::Position(place) => Some(literal(Some(parameters.get(*place)?))),
        Lexeme::Space | Lexeme::Comment => Some(" ".to_owned()),
        _ => None,
    })
}

pub fn censored(text: &str, censor: &Censor) -> String {
    rewrite(text, |lexeme, text| {
        let value = match lexeme {
            Lexeme::String(contents) => contents,
            Lexeme::Number => text,
            _ => return None,
        };
        let hidden = censor.hide(value, |_| SECRET.to_owned());
        (hidden != value).then(|| quoted(&hidden))
    })
}

/// Without a long list of columns, and without the middle of what is still too long.
pub fn shortened(statement: &str) -> String {
    let upper = statement.to_ascii_uppercase();
    let columns =
        upper.find(" FROM ").filter(|_| upper.starts_with("SELECT ")).map(|end| 7..end.max(7));
    let is_long = |columns: &std::ops::Range<usize>| {
        columns.len() > COLUMNS_CHARS && !upper[columns.clone()].contains("SELECT")
    };
    let mut short = statement.trim_end_matches([' ', ';']).to_owned();
    if let Some(columns) = columns.filter(is_long) {
        short.replace_range(columns, "…");
    }
    let chars = Vec::from_iter(short.chars());
    if chars.len() <= STATEMENT_CHARS {
        return short;
    }
    let (head, tail) =
        (&chars[..STATEMENT_CHARS * 3 / 5], &chars[chars.len() - STATEMENT_CHARS / 3..]);
    let (head, tail) = (String::from_iter(head), String::from_iter(tail));
    let head = head.rsplit_once(' ').map_or(&*head, |(words, _)| words);
    format!("{head} … {}", tail.split_once(' ').map_or(&*tail, |(_, words)| words))
}

/// Stands `<uuid-1>`, `<random-2>` and `<time>` for what differs from run to run. Equal values get
/// equal numbers.
pub struct Placeholders {
    random: HashSet<String>,
    shows_times: bool,
    seen: Vec<String>,
}

impl Placeholders {
    pub fn new(random: HashSet<String>, shows_times: bool) -> Self {
        Self { random, shows_times, seen: Vec::new() }
    }

    pub fn put_in(&mut self, text: &str) -> String {
        rewrite(text, |lexeme, text| match lexeme {
            Lexeme::Number if self.random.contains(text) => self.placeholder(text),
            Lexeme::String(contents) if contents == SECRET => Some(SECRET.to_owned()),
            Lexeme::String(contents) => self.placeholder(contents).or_else(|| {
                // The strings within JSON.
                let parts =
                    contents.split('"').map(|it| self.placeholder(it).unwrap_or(it.to_owned()));
                let value = parts.collect::<Vec<_>>().join("\"");
                Some(match value.char_indices().nth(VALUE_CHARS) {
                    Some((end, _)) => quoted(&format!("{}…", &value[..end])),
                    None => quoted(&value),
                })
            }),
            _ => None,
        })
    }

    fn placeholder(&mut self, value: &str) -> Option<String> {
        let kind = if Leaf(Some(value.to_owned())).time().is_some() {
            return (!self.shows_times).then(|| "<time>".to_owned());
        } else if Value::new(value).is_uuid() {
            "uuid"
        } else if self.random.contains(value) || looks_random(value) {
            "random"
        } else {
            return None;
        };
        let known = self.seen.iter().position(|other| other == value);
        self.seen.extend(known.is_none().then(|| value.to_owned()));
        Some(format!("<{kind}-{}>", known.map_or(self.seen.len(), |at| at + 1)))
    }
}

/// As a token or a password's hash does.
fn looks_random(value: &str) -> bool {
    let is_mixed = |run: &str| {
        run.len() >= 16 && run.contains(char::is_numeric) && run.contains(char::is_alphabetic)
    };
    let is_crypt = value.starts_with('$') && value.matches('$').count() > 2;
    !value.contains([' ', '"'])
        && (is_crypt || value.split(|c: char| !c.is_ascii_alphanumeric()).any(is_mixed))
}
