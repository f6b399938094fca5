//! Finding a statement's literals, placeholders and comments. All else is left to the parser, which
//! knows neither the drivers' placeholders nor a cheap way to tell that two texts are alike.

use crate::{Dialect, Unreadable, Value};
use std::borrow::Cow;

/// What a stretch of a statement is.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Lexeme<'t> {
    /// A keyword, a name, an operator or punctuation.
    Code,
    /// White space.
    Space,
    /// A comment.
    Comment,
    /// A string literal, with its contents.
    String(Cow<'t, str>),
    /// A number, with its sign where that can be no subtraction.
    Number,
    /// `?` or `%s`, which takes the next parameter.
    Next,
    /// `$1` or `?1`, with the parameter's place from 0.
    Position(usize),
    /// `%(name)s`, `:name`, `@name` or `$name`.
    Named(&'t str),
}

/// A statement's lexemes, each with its text. Together they are the whole statement. A string, a
/// quoted name or a comment that does not end is [`Unreadable::CutShort`], and the last item.
#[derive(Clone, Debug)]
pub struct Lexer<'t> {
    rest: &'t str,
    dialect: Dialect,
    /// The last byte of code or of a value.
    previous: u8,
    /// Whether a driver may still replace placeholders of its own in the text.
    is_for_driver: bool,
}

fn is_word(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || byte == b'_' || byte >= 0x80
}

impl<'t> Lexer<'t> {
    /// Starts at the beginning of the text.
    pub fn new(text: &'t str, dialect: Dialect) -> Self {
        Self { rest: text, dialect, previous: b'(', is_for_driver: true }
    }

    /// Reads the text as a PostgreSQL server does, for which `$1` is the only kind of placeholder.
    pub fn as_postgres_server(text: &'t str) -> Self {
        Self { is_for_driver: false, ..Self::new(text, Dialect::Postgres) }
    }

    /// Where the bytes from `from` on that pass the test end.
    fn run(&self, from: usize, test: impl Fn(u8) -> bool) -> usize {
        from + self.rest.as_bytes()[from..].iter().take_while(|&&byte| test(byte)).count()
    }

    /// The first lexeme and its length.
    fn first(&self) -> Option<(Lexeme<'t>, usize)> {
        let (text, is_mysql) = (self.rest, self.dialect == Dialect::MySql);
        let starts_operand = b"(,=<>[".contains(&self.previous);
        Some(match *text.as_bytes() {
            [byte, ..] if byte.is_ascii_whitespace() => {
                (Lexeme::Space, self.run(0, |byte| byte.is_ascii_whitespace()))
            }
            [b'-', b'-', ..] => (Lexeme::Comment, self.run(0, |b| b != b'\n' && b != b'\r')),
            [b'#', ..] if is_mysql => (Lexeme::Comment, self.run(0, |byte| byte != b'\n')),
            [b'/', b'*', ..] => (Lexeme::Comment, self.comment()?),
            [b'\'', ..] => self.string(0, is_mysql)?,
            [b'"', ..] if is_mysql => self.string(0, true)?,
            [b'e' | b'E', b'\'', ..] => self.string(1, true)?,
            [b'b' | b'B' | b'n' | b'N' | b'x' | b'X', b'\'', ..] => self.string(1, is_mysql)?,
            [b'u' | b'U', b'&', b'\'', ..] => self.string(2, false)?,
            [b'"', ..] if !self.is_for_driver => (Lexeme::Code, self.quoted_name()?),
            [b':', b':', ..] => (Lexeme::Code, 2),
            [b'`' | b'?' | b'%' | b':' | b'@', ..] if !self.is_for_driver => (Lexeme::Code, 1),
            [quote @ (b'"' | b'`'), ..] => (Lexeme::Code, text[1..].find(char::from(quote))? + 2),
            [b'0'..=b'9', ..] => (Lexeme::Number, self.number(0)),
            [b'-', b'0'..=b'9', ..] if starts_operand => (Lexeme::Number, self.number(1)),
            [b'.', b'0'..=b'9', ..] => (Lexeme::Number, self.number(0)),
            [b'$' | b'?', b'0'..=b'9', ..] => {
                let end = self.run(1, |byte| byte.is_ascii_digit());
                let place = text[1..end].parse().unwrap_or(usize::MAX);
                (Lexeme::Position(place.saturating_sub(1)), end)
            }
            [b'$', ..] if text[self.run(1, is_word)..].starts_with('$') => self.dollar_string()?,
            [b'?', ..] if !self.is_json_operator() => (Lexeme::Next, 1),
            [b'%', b's' | b'b' | b't', ..] if self.run(1, is_word) == 2 => (Lexeme::Next, 2),
            [b'%', b'(', ..] if text[self.run(2, is_word)..].starts_with(")s") => {
                let end = self.run(2, is_word);
                (Lexeme::Named(&text[2..end]), end + 2)
            }
            [b'%', b'%', ..] | [b'@', b'@', ..] => (Lexeme::Code, 2),
            [b':' | b'@' | b'$', next, ..] if is_word(next) && !self.is_in_slice() => {
                let end = self.run(1, is_word);
                (Lexeme::Named(&text[1..end]), end)
            }
            [byte, ..] if is_word(byte) => (Lexeme::Code, self.run(0, |b| is_word(b) || b == b'$')),
            _ => (Lexeme::Code, 1),
        })
    }

    /// As in `data ? 'key'` and `data ?| array['a']`.
    fn is_json_operator(&self) -> bool {
        let after = &self.rest[1..];
        self.dialect == Dialect::Postgres
            && (after.starts_with(['|', '&']) && !after.starts_with("||")
                || ["'", "$", "%s", "%("].iter().any(|value| after.trim_start().starts_with(value)))
    }

    /// As in `items[1:2]`.
    fn is_in_slice(&self) -> bool {
        self.rest.starts_with(':') && self.rest[self.run(1, is_word)..].starts_with(']')
    }

    /// Its length. Two quotes in a row stand for one.
    fn quoted_name(&self) -> Option<usize> {
        let mut end = 0;
        while self.rest[end..].starts_with('"') {
            end += self.rest[end + 1..].find('"')? + 2;
        }
        Some(end)
    }

    fn number(&self, from: usize) -> usize {
        let end = self.run(from, |byte| is_word(byte) || byte == b'.');
        match self.rest.as_bytes()[end - 1..] {
            [b'e' | b'E', b'+' | b'-', b'0'..=b'9', ..] => self.run(end + 1, is_word),
            _ => end,
        }
    }

    fn comment(&self) -> Option<usize> {
        let (bytes, mut depth, mut at) = (self.rest.as_bytes(), 1, 2);
        while depth > 0 {
            match bytes.get(at..at + 2)? {
                b"*/" => (depth, at) = (depth - 1, at + 2),
                b"/*" if self.dialect == Dialect::Postgres => (depth, at) = (depth + 1, at + 2),
                _ => at += 1,
            }
        }
        Some(at)
    }

    /// `open` is where its quote is.
    fn string(&self, open: usize, has_backslashes: bool) -> Option<(Lexeme<'t>, usize)> {
        let quote = char::from(self.rest.as_bytes()[open]);
        let (mut contents, mut rest) = (Cow::Borrowed(""), &self.rest[open + 1..]);
        loop {
            let (plain, marked) =
                rest.split_at(rest.find(|c| c == quote || c == '\\' && has_backslashes)?);
            contents += plain;
            let mut after = marked[1..].chars();
            let escaped = match (marked.starts_with(quote), after.next()) {
                (true, next) if next != Some(quote) => {
                    if let Some(more) = self.continuation(&marked[1..]) {
                        rest = more;
                        continue;
                    }
                    let cast = marked[1..].get(..6).filter(|it| it.eq_ignore_ascii_case("::uuid"));
                    let uuid = cast.and_then(|_| Value::dashed_uuid(&contents));
                    let contents = uuid.map_or(contents, Cow::Owned);
                    return Some((Lexeme::String(contents), self.rest.len() - marked.len() + 1));
                }
                (false, Some('n')) => '\n',
                (false, Some('r')) => '\r',
                (false, Some('t')) => '\t',
                (_, other) => other?,
            };
            contents.to_mut().push(escaped);
            rest = after.as_str();
        }
    }

    /// In PostgreSQL a string goes on at a quote that starts a later line, even after `--` comments.
    fn continuation(&self, after: &'t str) -> Option<&'t str> {
        let is_space = |c: char| c.is_ascii_whitespace() || c == '\x0b';
        let mut next = after.trim_start_matches(is_space);
        while next.starts_with("--") {
            next = next[next.find(['\n', '\r'])?..].trim_start_matches(is_space);
        }
        let is_later = after[..after.len() - next.len()].contains(['\n', '\r']);
        next.strip_prefix('\'').filter(|_| is_later && self.dialect == Dialect::Postgres)
    }

    fn dollar_string(&self) -> Option<(Lexeme<'t>, usize)> {
        let (tag, rest) = self.rest.split_at(self.run(1, is_word) + 1);
        let contents = &rest[..rest.find(tag)?];
        Some((Lexeme::String(contents.into()), contents.len() + 2 * tag.len()))
    }
}

impl<'t> Iterator for Lexer<'t> {
    type Item = Result<(Lexeme<'t>, &'t str), Unreadable>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.rest.is_empty() {
            return None;
        }
        let Some((lexeme, len)) = self.first() else {
            self.rest = "";
            return Some(Err(Unreadable::CutShort));
        };
        let text;
        (text, self.rest) = self.rest.split_at(len);
        if !matches!(lexeme, Lexeme::Space | Lexeme::Comment) {
            self.previous = text.as_bytes()[len - 1];
        }
        Some(Ok((lexeme, text)))
    }
}
