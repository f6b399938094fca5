//! The SQL to export: without comments and passwords, and with its literals masked.

use super::token::Token;
use crate::mask::Mask;
use crate::password::holds_password;
use crate::settings::is_followed;
use causal_sql::{Lexeme, Value};

/// Types with lengths, whose names are keywords that no function can have.
const SIZED_KEYWORDS: &str =
    "bit char character dec decimal float interval nchar numeric time timestamp varchar";
/// Types with lengths, whose names may be those of functions too.
const SIZED_NAMES: &str = "bpchar halfvec timestamptz timetz varbit vector";

/// How much of a statement may be a password.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) enum Secrecy {
    #[default]
    None,
    /// A literal of its query has one, which the text of an error may repeat.
    Literal,
    /// So may any parameter, and any literal from this token on.
    From(usize),
}

impl Secrecy {
    pub(super) fn of(verb: &str, tokens: &[Token<'_>]) -> Self {
        let has_literal = tokens.iter().any(|token| match &token.lexeme {
            Lexeme::String(contents) => holds_password(contents),
            _ => false,
        });
        let joins = |token: &Token<'_>| token.is_any("| concat concat_ws format replace");
        let connects = |token: &Token<'_>| {
            token.text.get(..6).is_some_and(|start| start.eq_ignore_ascii_case("dblink"))
        };
        if has_literal && tokens.iter().any(joins) || tokens.iter().any(connects) {
            return Self::From(0);
        }
        let names_password = |pair: &[Token<'_>]| {
            let has_value = pair[1].is_string() || pair[1].is_any("= to");
            pair[0].is("password")
                || has_value && pair[0].meaning().to_ascii_lowercase().ends_with("password")
        };
        let defines = matches!(verb, "ALTER" | "CREATE" | "SET");
        match defines.then(|| tokens.windows(2).position(names_password)).flatten() {
            Some(at) => Self::From(at + 1),
            None if has_literal => Self::Literal,
            None => Self::None,
        }
    }
}

pub(super) fn text(verb: &str, tokens: &[Token<'_>], secrecy: Secrecy, mask: &Mask) -> String {
    let mut text = String::new();
    let of_settings = values_of_settings(verb, tokens);
    for (at, token) in tokens.iter().enumerate() {
        if at > 0 {
            text += &token.gap;
        }
        let is_secret = matches!(secrecy, Secrecy::From(first) if at >= first);
        let is_of_setting = of_settings.binary_search(&at).is_ok();
        let value = match &token.lexeme {
            Lexeme::String(contents) => Some(&**contents),
            Lexeme::Number if !is_length(tokens, at) => Some(token.text),
            _ if is_of_setting && token.is_word() && !token.is_any("default false off on true") => {
                Some(token.text.trim_matches('"'))
            }
            _ => None,
        };
        let is_password = |value| match token.lexeme {
            Lexeme::Number => is_secret && (is_of_setting || secrecy == Secrecy::From(0)),
            _ => is_secret || secrecy != Secrecy::None && holds_password(value),
        };
        match value {
            Some(value) if is_password(value) => text.extend(["'", Value::UNKNOWN, "'"]),
            Some(value) if !mask.is_plain => text.extend(["'", &mask.hide(value), "'"]),
            _ => text += token.text,
        }
    }
    text
}

/// The places of the values that `SET` gives, where a bare word is a string. Schemas and isolation
/// levels are names, and stay readable.
fn values_of_settings(verb: &str, tokens: &[Token<'_>]) -> Vec<usize> {
    let has_settings =
        |token: &Token<'_>| token.is_any("database function procedure role routine system user");
    let mut places = Vec::new();
    if verb != "SET"
        && !(matches!(verb, "ALTER" | "CREATE") && tokens.iter().take(4).any(has_settings))
    {
        return places;
    }
    let (mut is_in_name, mut is_value_due) = (false, false);
    // A body in SQL has assignments to columns.
    for (at, token) in tokens.iter().enumerate().take_while(|(_, token)| !token.is("atomic")) {
        if std::mem::take(&mut is_value_due) {
            places.push(at);
        } else if token.is("set") {
            is_in_name = true;
        } else if token.is_any("= to") && std::mem::take(&mut is_in_name) {
            is_value_due = !is_followed(&tokens[at - 1].meaning()) || tokens[at - 2].is(".");
        } else {
            is_value_due = token.is(",") && places.last() == Some(&(at - 1));
        }
    }
    places
}

/// Whether the number at this place is in a type, as in `varchar(40)` or `numeric(12, 2)`.
fn is_length(tokens: &[Token<'_>], at: usize) -> bool {
    let is_number = |token: &Token<'_>| token.lexeme == Lexeme::Number;
    let before = match (&tokens[..at], &tokens[at + 1..]) {
        ([before @ .., open], [close, ..]) if open.is("(") && close.is(")") => before,
        ([before @ .., open], [comma, scale, close, ..])
        | ([before @ .., open, scale, comma], [close, ..])
            if open.is("(") && comma.is(",") && is_number(scale) && close.is(")") =>
        {
            before
        }
        _ => return false,
    };
    match before {
        [.., dot, _] if dot.is(".") => false,
        [.., name] if name.is_any(SIZED_KEYWORDS) => true,
        [.., first, name] if name.is("varying") => first.is_any(SIZED_KEYWORDS),
        [.., name] if !name.is_any(SIZED_NAMES) => false,
        [.., cast, _] if cast.is_any(":: as type") => true,
        // The definition of a column.
        [.., start, column, _] => {
            start.is_any("( , add column exists")
                && column.is_word()
                && !column.is_any("all case distinct not select variadic")
        }
        _ => false,
    }
}
