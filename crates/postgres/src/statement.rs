//! What the relay needs to know of a statement's text.

use crate::mask::Mask;
use causal_sql::{Dialect, Lexeme, Lexer};
use opentelemetry::trace::{SpanContext, SpanId, TraceFlags, TraceId, TraceState};
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, OnceLock};

/// The types whose lengths are no values, and must stay numbers.
const SIZED_TYPES: &str = "bit char character decimal float interval numeric time timestamp \
    timestamptz timetz varbit varchar varying vector";

/// The column that is taken for the key of a result's rows.
pub(crate) struct KeyColumn {
    pub name: String,
    pub place: usize,
    pub oid: u32,
}

#[derive(Default)]
pub(crate) struct Statement {
    /// As it may leave.
    pub text: Arc<str>,
    /// Its first words in upper case. Only for the statements that manage a session or a transaction
    /// is there more than one, and their strings count as words.
    pub words: Vec<String>,
    /// From a sqlcommenter comment or a marker.
    pub parent: Option<SpanContext>,
    /// The stamp, if it is a marker.
    pub marker: Option<String>,
    /// The types of its parameters, as the client gave them and as the server settled them.
    pub declared_types: Vec<u32>,
    pub described_types: OnceLock<Vec<u32>>,
    pub key: OnceLock<Option<KeyColumn>>,
    /// Its comments tell of its first run only.
    pub has_run: AtomicBool,
}

impl Statement {
    /// One whose text is not at hand.
    pub fn unknown(why: &str) -> Self {
        Self { text: why.into(), ..Self::default() }
    }

    pub fn verb(&self) -> &str {
        self.words.first().map_or("", String::as_str)
    }

    pub fn has(&self, word: &str) -> bool {
        self.words.iter().any(|own| own == word)
    }

    pub fn type_of(&self, parameter: usize) -> u32 {
        let types = self.described_types.get().unwrap_or(&self.declared_types);
        types.get(parameter).copied().unwrap_or(0)
    }

    /// The statements of a query. A comment on any of them is on all.
    pub fn all_of(query: &str, mask: &Mask) -> Vec<Self> {
        let (mut all, mut draft, mut comments) = (Vec::new(), Draft::default(), String::new());
        for lexeme in Lexer::new(query, Dialect::Postgres) {
            match lexeme {
                Ok((Lexeme::Comment, text)) => {
                    comments += text;
                    draft.text.push(' ');
                }
                Ok((Lexeme::Code, ";")) if draft.depth == 0 && !draft.has_body => {
                    all.extend(std::mem::take(&mut draft).finish())
                }
                Ok((lexeme, text)) => draft.add(&lexeme, text, mask),
                Err(_) => draft.text.push_str("..."),
            }
        }
        all.extend(draft.finish());

        let parent = tag(&comments, "traceparent").and_then(span_context);
        all.iter_mut().for_each(|statement| statement.parent = parent.clone());
        if let [only] = &mut all[..]
            && only.text.eq_ignore_ascii_case("SELECT NULL::text")
        {
            only.marker = tag(&comments, "causal").map(String::from);
        }
        all
    }
}

#[derive(Default)]
struct Draft<'t> {
    text: String,
    words: Vec<String>,
    depth: usize,
    /// Whether it defines a function whose body has semicolons.
    has_body: bool,
    /// The last word, and whether only a type's lengths have come since.
    last_word: &'t str,
    in_type: bool,
    /// Whether it may hold a password, which is never recorded.
    is_secret: bool,
    /// Whether what follows is the value of an application's own setting, where a name is a string.
    is_setting: bool,
}

impl<'t> Draft<'t> {
    fn add(&mut self, lexeme: &Lexeme<'_>, text: &'t str, mask: &Mask) {
        let is_word =
            *lexeme == Lexeme::Code && text.starts_with(|c: char| c.is_ascii_alphabetic());
        let manages = |verb: &String| {
            ["BEGIN", "START", "SET", "RESET", "ROLLBACK", "DEALLOCATE", "DISCARD"]
                .contains(&&**verb)
        };
        if self.words.len() < 16 && self.words.first().is_none_or(manages) {
            match lexeme {
                Lexeme::String(contents) if !self.words.is_empty() => {
                    self.words.extend(contents.split(' ').take(2).map(str::to_ascii_uppercase))
                }
                _ if is_word => self.words.push(text.to_ascii_uppercase()),
                _ => {}
            }
        }
        if is_word {
            let defines =
                self.words.first().is_some_and(|verb| verb == "CREATE" || verb == "ALTER");
            self.has_body |= defines && text.eq_ignore_ascii_case("atomic");
            self.is_secret |= defines && text.eq_ignore_ascii_case("password");
            (self.last_word, self.in_type) = (text, false);
        }

        match (lexeme, text) {
            (Lexeme::Code, "(") => {
                self.depth += 1;
                self.in_type =
                    SIZED_TYPES.split(' ').any(|it| it.eq_ignore_ascii_case(self.last_word));
            }
            (Lexeme::Code, ")") => {
                (self.depth, self.in_type, self.last_word) =
                    (self.depth.saturating_sub(1), false, "")
            }
            (Lexeme::Code, _) if self.is_setting && !mask.is_plain && text != "," => {
                return self.literal(&mask.hide(text.trim_matches('"')));
            }
            (Lexeme::Code, _) if text == "=" || text.eq_ignore_ascii_case("to") => {
                self.is_setting =
                    self.words.first().is_some_and(|verb| verb == "SET") && self.text.contains('.');
            }
            (Lexeme::String(contents), _) if self.is_secret || is_connection_string(contents) => {
                return self.text.push_str("'#unknown'");
            }
            (Lexeme::String(contents), _) if !mask.is_plain => {
                return self.literal(&mask.hide(contents));
            }
            (Lexeme::Number, _) if !mask.is_plain && !self.in_type => {
                return self.literal(&mask.hide(text));
            }
            _ => {}
        }
        self.text.push_str(text);
    }

    fn literal(&mut self, contents: &str) {
        self.text.extend(["'", contents, "'"]);
    }

    fn finish(self) -> Option<Statement> {
        let text = Some(self.text.trim()).filter(|text| !text.is_empty())?.into();
        Some(Statement { text, words: self.words, ..Statement::default() })
    }
}

/// As in `CREATE SUBSCRIPTION` and `dblink`, or a `DO` block that makes a role.
fn is_connection_string(text: &str) -> bool {
    let text = text.as_bytes();
    text.windows(9).any(|word| word.eq_ignore_ascii_case(b"password="))
        || text.windows(10).any(|word| word.eq_ignore_ascii_case(b"password '"))
}

/// The value of `key='value'` in sqlcommenter's comments.
fn tag<'t>(comments: &'t str, key: &str) -> Option<&'t str> {
    let pairs = comments.split([',', '*', ' ']).filter_map(|pair| pair.split_once('='));
    pairs.filter(|pair| pair.0 == key).map(|pair| pair.1.trim_matches('\'')).next_back()
}

/// It counts as sampled whatever its flags say, since a missing statement would hide a lock.
fn span_context(traceparent: &str) -> Option<SpanContext> {
    let mut parts = traceparent.split('-').skip(1);
    let (trace, span) = (TraceId::from_hex(parts.next()?), SpanId::from_hex(parts.next()?));
    let context =
        SpanContext::new(trace.ok()?, span.ok()?, TraceFlags::SAMPLED, true, TraceState::NONE);
    context.is_valid().then_some(context)
}
