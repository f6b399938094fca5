//! A query, cut into the tokens of its statements.

use causal_sql::{Lexeme, Lexer};
use std::borrow::Cow;

pub(super) struct Token<'t> {
    /// The white space before it, with a space for each comment.
    pub gap: Cow<'t, str>,
    pub lexeme: Lexeme<'t>,
    pub text: &'t str,
}

impl Token<'_> {
    /// Whether it is this keyword or sign.
    pub fn is(&self, code: &str) -> bool {
        self.lexeme == Lexeme::Code && self.text.eq_ignore_ascii_case(code)
    }

    /// `codes` has spaces between them.
    pub fn is_any(&self, codes: &str) -> bool {
        codes.split(' ').any(|code| self.is(code))
    }

    pub fn is_string(&self) -> bool {
        matches!(self.lexeme, Lexeme::String(_))
    }

    /// Whether it is a keyword or a name.
    pub fn is_word(&self) -> bool {
        let starts_word = |c: char| c.is_ascii_alphabetic() || !c.is_ascii() || "_\"".contains(c);
        self.lexeme == Lexeme::Code && self.text.starts_with(starts_word)
    }

    /// What it stands for: a string's contents, or a name as PostgreSQL folds it.
    pub fn meaning(&self) -> String {
        match &self.lexeme {
            Lexeme::String(contents) => contents.to_string(),
            _ => match self.text.strip_prefix('"').and_then(|name| name.strip_suffix('"')) {
                Some(name) => name.replace("\"\"", "\""),
                None => self.text.to_ascii_lowercase(),
            },
        }
    }
}

#[derive(Default)]
pub(super) struct Query<'t> {
    /// None of them is empty.
    pub statements: Vec<Vec<Token<'t>>>,
    pub comments: String,
    /// Whether a string does not end, or runs into a word as in `'O'Brien'`.
    pub has_stray_quote: bool,
}

impl<'t> Query<'t> {
    pub fn new(text: &'t str) -> Self {
        let mut query = Self::default();
        let mut tokens = Vec::<Token<'_>>::new();
        let mut gap = Cow::Borrowed("");
        let mut depth = 0_usize;
        // The body of a function may have semicolons.
        let mut has_body = false;
        for lexeme in Lexer::as_postgres_server(text) {
            query.has_stray_quote |= lexeme.is_err();
            let (lexeme, text) = lexeme.unwrap_or((Lexeme::Code, "..."));
            match (&lexeme, text) {
                (Lexeme::Space, _) => gap += text,
                (Lexeme::Comment, _) => {
                    query.comments += text;
                    gap += " ";
                }
                (Lexeme::Code, ";") if depth == 0 && !has_body => {
                    query.statements.push(std::mem::take(&mut tokens));
                }
                _ => {
                    let token = Token { gap: std::mem::take(&mut gap), lexeme, text };
                    depth =
                        (depth + usize::from(token.is("("))).saturating_sub(token.is(")").into());
                    has_body |= token.is("atomic")
                        && tokens.last().is_some_and(|previous| previous.is("begin"));
                    query.has_stray_quote |= token.gap.is_empty()
                        && token.is_word()
                        && tokens.last().is_some_and(Token::is_string);
                    tokens.push(token);
                }
            }
        }
        query.statements.push(tokens);
        query.statements.retain(|tokens| !tokens.is_empty());
        query
    }
}
