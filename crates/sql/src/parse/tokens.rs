//! Tokens that are safe to parse: of bounded depth, and with lock clauses that the parser knows.

use crate::unreadable::{MAX_OPERATORS, MAX_PARENTHESES};
use crate::{Dialect, Unreadable};
use sqlparser::dialect::{GenericDialect, MySqlDialect, PostgreSqlDialect, SQLiteDialect};
use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::{Token, Tokenizer};

pub(super) fn grammar(dialect: Dialect) -> &'static dyn sqlparser::dialect::Dialect {
    match dialect {
        Dialect::Postgres => &PostgreSqlDialect {},
        Dialect::MySql => &MySqlDialect {},
        Dialect::Sqlite => &SQLiteDialect {},
        Dialect::Other => &GenericDialect {},
    }
}

/// A word without quotes, in upper case. Anything else is empty.
pub(super) fn keyword(token: &Token) -> String {
    match token {
        Token::Word(word) if word.quote_style.is_none() => word.value.to_ascii_uppercase(),
        _ => String::new(),
    }
}

/// The tokens of each statement.
pub(super) fn statements(text: &str, dialect: Dialect) -> Result<Vec<Vec<Token>>, Unreadable> {
    let mut tokens =
        Tokenizer::new(grammar(dialect), text).tokenize().map_err(|_| Unreadable::Syntax)?;
    tokens.retain(|token| !matches!(token, Token::Whitespace(_)));
    let statements = tokens.split(|token| *token == Token::SemiColon).filter(|it| !it.is_empty());
    statements.map(|tokens| check_depth(tokens).map(|()| with_plain_locks(tokens))).collect()
}

/// The parser builds `a + b + c` as a tree as deep as the chain is long, and dropping that recurses.
fn check_depth(tokens: &[Token]) -> Result<(), Unreadable> {
    /// What lies between one pair of parentheses.
    #[derive(Default)]
    struct Level {
        /// The operators since the last comma, and those that chain whole queries or tables.
        operators: usize,
        unions: usize,
        deepest_inside: usize,
        deepest: usize,
    }
    let (mut level, mut outer) = (Level::default(), Vec::new());
    for token in tokens {
        match token {
            Token::LParen | Token::LBracket => {
                level.operators += usize::from(*token == Token::LBracket);
                outer.push(std::mem::take(&mut level))
            }
            Token::RParen | Token::RBracket => {
                let inside = level.deepest;
                level = outer.pop().ok_or(Unreadable::Syntax)?;
                level.deepest_inside = level.deepest_inside.max(inside + 1);
            }
            Token::Comma => (level.operators, level.deepest_inside) = (0, 0),
            Token::Word(word) => match word.keyword {
                Keyword::UNION | Keyword::INTERSECT | Keyword::EXCEPT | Keyword::MINUS => {
                    level.unions += 1
                }
                Keyword::NoKeyword | Keyword::WHEN | Keyword::THEN => {}
                _ => level.operators += 1,
            },
            Token::Period | Token::Number(..) | Token::SingleQuotedString(_) => {}
            _ => level.operators += 1,
        }
        level.deepest = level.deepest.max(level.operators + level.unions + level.deepest_inside);
        if outer.len() > MAX_PARENTHESES || level.deepest > MAX_OPERATORS {
            return Err(Unreadable::TooDeep);
        }
    }
    if outer.is_empty() { Ok(()) } else { Err(Unreadable::CutShort) }
}

/// Spells each lock clause as `FOR UPDATE` or `FOR SHARE`, of at most one table.
fn with_plain_locks(tokens: &[Token]) -> Vec<Token> {
    let words: Vec<String> = tokens.iter().map(keyword).collect();
    let words: Vec<&str> = words.iter().map(String::as_str).collect();
    let (mut plain, mut at) = (Vec::with_capacity(tokens.len()), 0);
    while at < tokens.len() {
        let (strength, len) = match words[at..] {
            ["FOR", "NO", "KEY", "UPDATE", ..] => (Some("UPDATE"), 4),
            ["FOR", "KEY", "SHARE", ..] => (None, 3),
            ["FOR", strength @ ("UPDATE" | "SHARE"), ..] => (Some(strength), 2),
            ["LOCK", "IN", "SHARE", "MODE", ..] => (Some("SHARE"), 4),
            _ => {
                plain.push(tokens[at].clone());
                at += 1;
                continue;
            }
        };
        at += len;
        let mut tables = Vec::new();
        if words.get(at) == Some(&"OF") {
            // Of a name with a schema, the last part is enough.
            while let Some(name @ Token::Word(_)) = tokens.get(at + 1) {
                at += 2;
                if tokens.get(at) != Some(&Token::Period) {
                    tables.push(vec![Token::make_keyword("OF"), name.clone()]);
                }
                if !matches!(tokens.get(at), Some(Token::Comma | Token::Period)) {
                    break;
                }
            }
        } else {
            tables.push(Vec::new());
        }
        at += match words[at..] {
            ["NOWAIT", ..] => 1,
            ["SKIP", "LOCKED", ..] | ["WAIT", _, ..] => 2,
            _ => 0,
        };
        for (strength, table) in tables.into_iter().filter_map(|it| Some((strength?, it))) {
            plain.extend(["FOR", strength].map(Token::make_keyword).into_iter().chain(table));
        }
    }
    plain
}
