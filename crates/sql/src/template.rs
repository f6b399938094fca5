//! A statement without its values.

use crate::{Dialect, Lexeme, Lexer, MAX_BYTES, Unreadable, Value};
use std::fmt::Write;

/// A statement with its comments left out, and with numbered slots for its values.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Template<'t> {
    /// Still SQL: slot 3 is `3` where a number stood, and `'3'` otherwise, so that a slot fits
    /// wherever the grammar wants a literal.
    pub text: String,
    /// What stood in each slot.
    pub slots: Vec<Slot<'t>>,
}

/// Where a value comes from.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Slot<'t> {
    /// The text itself.
    Literal(Value),
    /// The parameter in this place, from 0.
    Position(usize),
    /// The parameter with this name.
    Named(&'t str),
}

impl<'t> Template<'t> {
    /// # Errors
    ///
    /// If the statement is too long, or ends inside a string or a comment, or with `...`.
    pub fn new(statement: &'t str, dialect: Dialect) -> Result<Self, Unreadable> {
        if statement.len() > MAX_BYTES {
            return Err(Unreadable::TooLong);
        } else if statement.ends_with("...") || statement.ends_with('…') {
            return Err(Unreadable::CutShort);
        }
        let (mut text, mut slots) = (String::with_capacity(statement.len() + 16), Vec::new());
        let (mut places, mut follows_in) = (0.., false);
        for lexeme in Lexer::new(statement, dialect) {
            let (lexeme, spelling) = lexeme?;
            let quote = if lexeme == Lexeme::Number { "" } else { "'" };
            let slot = match lexeme {
                Lexeme::Code => {
                    text.push_str(if spelling == "%%" { "%" } else { spelling });
                    follows_in = spelling.eq_ignore_ascii_case("in");
                    continue;
                }
                Lexeme::Space | Lexeme::Comment => {
                    if !text.is_empty() && !text.ends_with(' ') {
                        text.push(' ');
                    }
                    continue;
                }
                Lexeme::String(contents) => Slot::Literal(Value::new(&contents)),
                Lexeme::Number => Slot::Literal(Value::new(spelling)),
                Lexeme::Next => Slot::Position(places.next().unwrap_or_default()),
                Lexeme::Position(place) => Slot::Position(place),
                Lexeme::Named(name) => Slot::Named(name),
            };
            // psycopg2 takes a whole list for `IN %s`.
            let (open, close) = if std::mem::take(&mut follows_in) { ("(", ")") } else { ("", "") };
            let _ = write!(text, "{open}{quote}{}{quote}{close}", slots.len());
            slots.push(slot);
        }
        text.truncate(text.trim_end_matches([' ', ';']).len());
        Ok(Self { text, slots })
    }

    /// A template's [text](Self::text) with these values in its slots.
    pub fn fill(text: &str, dialect: Dialect, values: &[Value]) -> String {
        let filled = Lexer::new(text, dialect).flatten().map(|(lexeme, spelling)| {
            let slot = match lexeme {
                Lexeme::Number | Lexeme::String(_) => spelling.trim_matches('\'').parse().ok(),
                _ => None,
            };
            slot.map_or_else(
                || spelling.to_owned(),
                |slot: usize| values.get(slot).unwrap_or(&Value::Unknown).to_string(),
            )
        });
        filled.collect()
    }
}
