//! What a statement does to the settings of its connection, if it succeeds.

use super::token::Token;
use crate::settings::{DEFAULT_ISOLATION, ISOLATION, SEARCH_PATH, is_followed};
use causal_sql::Lexeme;

pub(crate) enum Change {
    /// In the terms of `set_config`.
    Set {
        name: Argument,
        value: Argument,
        is_local: Argument,
    },
    ResetAll,
    Savepoint(String),
    Release(String),
    RollbackTo(String),
    /// `AND CHAIN`.
    Chain,
}

pub(crate) enum Argument {
    Text(String),
    /// As a value, it resets the setting.
    Null,
    /// `FROM CURRENT`.
    Current,
    Parameter(usize),
    /// An expression whose value comes back in this column of the result.
    Column(usize),
    Unknown,
}

/// `tokens` is not empty.
pub(super) fn changes(verb: &str, tokens: &[Token<'_>]) -> Vec<Change> {
    let rest = &tokens[1..];
    let last_name = || rest.last().map(Token::meaning).unwrap_or_default();
    let change = match (verb, rest) {
        ("SELECT" | "WITH", _) => return calls_of_set_config(rest),
        ("BEGIN" | "START", _) => level(rest).map(|level| set(ISOLATION, level, true)),
        ("SET", _) => set_statement(rest),
        ("RESET" | "DISCARD", [all]) if all.is("all") => Some(Change::ResetAll),
        ("RESET", [name]) if is_followed(&name.meaning()) => {
            Some(set(&name.meaning(), Argument::Null, false))
        }
        ("RESET", [first, ..]) if first.is("transaction") => {
            Some(set(ISOLATION, Argument::Null, true))
        }
        ("SAVEPOINT", _) => Some(Change::Savepoint(last_name())),
        ("RELEASE", _) => Some(Change::Release(last_name())),
        ("ROLLBACK", _) if rest.iter().any(|token| token.is("to")) => {
            Some(Change::RollbackTo(last_name()))
        }
        ("COMMIT" | "END" | "ROLLBACK" | "ABORT", [.., and, chain]) => {
            (and.is("and") && chain.is("chain")).then_some(Change::Chain)
        }
        _ => None,
    };
    change.into_iter().collect()
}

fn set(name: &str, value: Argument, is_local: bool) -> Change {
    let is_local = Argument::Text(is_local.to_string());
    Change::Set { name: Argument::Text(name.to_owned()), value, is_local }
}

/// The last `ISOLATION LEVEL` among a transaction's modes.
fn level(modes: &[Token<'_>]) -> Option<Argument> {
    let at = modes.iter().rposition(|token| token.is("level"))? + 1;
    let words = if modes.get(at)?.is("serializable") { 1 } else { 2 };
    let words: Vec<_> = modes[at..].iter().take(words).map(Token::meaning).collect();
    Some(Argument::Text(words.join(" ")))
}

/// `tokens` follow `SET`.
fn set_statement(mut tokens: &[Token<'_>]) -> Option<Change> {
    let is_local = tokens.first()?.is("local");
    while tokens.first()?.is_any("local session") {
        tokens = &tokens[1..];
    }
    let (first, rest) = tokens.split_first()?;
    let (name, value) = match rest {
        _ if first.is("transaction") => (ISOLATION.to_owned(), level(rest)?),
        _ if first.is("characteristics") => (DEFAULT_ISOLATION.to_owned(), level(rest)?),
        [schema] if first.is("schema") => (SEARCH_PATH.to_owned(), names([schema])),
        _ if !is_followed(&first.meaning()) => return None,
        [from, _] if from.is("from") => (first.meaning(), Argument::Current),
        [_, value] if value.is("default") => (first.meaning(), Argument::Null),
        [to, ..] if !to.is_any("to =") => return None,
        [_, list @ ..] if first.meaning().eq_ignore_ascii_case(SEARCH_PATH) => {
            (first.meaning(), names(list.iter().filter(|token| !token.is(","))))
        }
        [_, value] => (first.meaning(), Argument::Text(value.meaning())),
        _ => return None,
    };
    Some(set(&name, value, is_local))
}

/// In `SET`, each item is one name, even a string with commas.
fn names<'a>(items: impl IntoIterator<Item = &'a Token<'a>>) -> Argument {
    let quoted = |item: &Token<'_>| format!("\"{}\"", item.meaning().replace('"', "\"\""));
    Argument::Text(items.into_iter().map(quoted).collect::<Vec<_>>().join(","))
}

/// `tokens` follow `SELECT`.
fn calls_of_set_config(tokens: &[Token<'_>]) -> Vec<Change> {
    if !tokens.iter().any(|token| token.is("set_config")) {
        return Vec::new();
    }
    let mut changes = Vec::new();
    for (column, item) in items(tokens).into_iter().enumerate() {
        let mut rest = item;
        while let Some(at) = rest.windows(2).position(|it| it[0].is("set_config") && it[1].is("("))
        {
            let is_first = rest.len() == item.len() && (at == 0 || at == 2 && item[1].is("."));
            let arguments = items(&rest[at + 2..]);
            let len: usize = arguments.iter().map(|argument| argument.len() + 1).sum();
            rest = rest.get(at + 2 + len..).unwrap_or_default();
            let [name, value, is_local] = arguments[..] else { continue };
            let is_column = is_first && rest.first().is_none_or(Token::is_word);
            let value = match argument(value) {
                Argument::Unknown if is_column => Argument::Column(column),
                value => value,
            };
            let name = argument(name);
            if !matches!(&name, Argument::Text(name) if !is_followed(name)) {
                changes.push(Change::Set { name, value, is_local: argument(is_local) });
            }
        }
    }
    changes
}

/// The items of a list with commas, which ends at a bracket that it did not open.
fn items<'a, 't>(tokens: &'a [Token<'t>]) -> Vec<&'a [Token<'t>]> {
    let (mut items, mut start, mut depth) = (Vec::new(), 0, 0);
    for (at, token) in tokens.iter().enumerate() {
        depth += i32::from(token.is_any("( [")) - i32::from(token.is_any(") ]"));
        if depth < 0 || depth == 0 && token.is(",") {
            items.push(&tokens[start..at]);
            start = at + 1;
        }
        if depth < 0 {
            return items;
        }
    }
    items.push(&tokens[start..]);
    items
}

fn argument(tokens: &[Token<'_>]) -> Argument {
    let token = match tokens {
        [token] => token,
        [token, cast, _] if cast.is("::") => token,
        _ => return Argument::Unknown,
    };
    match token.lexeme {
        Lexeme::Position(place) => Argument::Parameter(place),
        _ if token.is("null") => Argument::Null,
        _ if token.is_string() || token.is_any("true false") => Argument::Text(token.meaning()),
        _ => Argument::Unknown,
    }
}
