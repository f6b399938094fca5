//! A statement's text, for reports: without its values, and as it might stand in a program.

use causal_sql::{Dialect, Lexeme, Lexer, Value};

/// The statement with `?` for each literal that is not to be kept. `keep` gets its spelling.
pub fn with_values(sql: &str, keep: impl Fn(&str) -> bool) -> String {
    masked(sql, Dialect::Postgres, keep)
}

pub(crate) fn masked(sql: &str, dialect: Dialect, keep: impl Fn(&str) -> bool) -> String {
    let parts = Lexer::new(sql, dialect).map(|lexeme| match lexeme {
        Ok((Lexeme::String(_) | Lexeme::Number, spelling)) if !keep(spelling) => "?",
        Ok((Lexeme::Comment, _)) => " ",
        Ok((_, spelling)) => spelling,
        // A string that does not end may hold anything.
        Err(_) => "…",
    });
    parts.collect()
}

/// Each literal that the statement compares with a column or stores in one: the column in lower case,
/// and the literal's spelling.
pub fn values_by_column(sql: &str) -> Vec<(String, &str)> {
    let lexemes = Lexer::new(sql, Dialect::Postgres).map_while(Result::ok);
    let lexemes =
        Vec::from_iter(lexemes.filter(|it| !matches!(it.0, Lexeme::Space | Lexeme::Comment)));
    let name = |spelling: &str| spelling.trim_matches(['"', '`']).to_lowercase();
    let is_literal = |lexeme: &Lexeme<'_>| matches!(lexeme, Lexeme::String(_) | Lexeme::Number);
    let compared = lexemes.windows(3).filter(|three| three[1].1 == "=" && is_literal(&three[2].0));
    let mut found = Vec::from_iter(compared.map(|three| (name(three[0].1), three[2].1)));

    let Some(values) = lexemes.iter().position(|it| it.1.eq_ignore_ascii_case("values")) else {
        return found;
    };
    let list = lexemes[..values].rsplit(|it| it.1 == "(").next().unwrap_or_default();
    let columns = Vec::from_iter(list.split(|it| it.1 == ",").filter_map(|column| column.first()));
    let (mut depth, mut place) = (0, 0);
    for (lexeme, spelling) in &lexemes[values + 1..] {
        match *spelling {
            "(" if depth == 0 => (depth, place) = (1, 0),
            "(" => depth += 1,
            ")" => depth -= 1,
            "," => place += usize::from(depth == 1),
            _ if depth <= 0 => break,
            _ if is_literal(lexeme) => {
                found.extend(columns.get(place).map(|it| (name(it.1), *spelling)))
            }
            _ => {}
        }
    }
    found
}

/// A statement, parted into its words and its values.
#[derive(Clone, Debug, Default)]
pub struct Shape {
    /// In lower case, with `?` for each value, and without comments or the quotes around names.
    pub words: String,
    /// A placeholder is unknown.
    values: Vec<Value>,
}

impl Shape {
    /// `None` if the text ends inside a string or a comment.
    pub fn of(sql: &str) -> Option<Self> {
        let (mut shape, mut open_arrays) = (Self::default(), 0);
        for lexeme in Lexer::new(sql, Dialect::Postgres) {
            let (lexeme, spelling) = lexeme.ok()?;
            let word = spelling.trim_matches(['"', '`']).to_lowercase();
            match (lexeme, &*word) {
                (Lexeme::Space | Lexeme::Comment, _) | (Lexeme::Code, ";") => {}
                // A list that was one parameter is spelt as an array.
                (Lexeme::Code, "[") if open_arrays > 0 || shape.words.ends_with(" array") => {
                    if open_arrays == 0 {
                        shape.words.truncate(shape.words.len() - " array".len());
                        shape.add_value(Value::Unknown);
                    }
                    open_arrays += 1;
                }
                (Lexeme::Code, "]") if open_arrays > 0 => open_arrays -= 1,
                _ if open_arrays > 0 => {}
                (Lexeme::Code, "null") => shape.add_value(Value::Null),
                (Lexeme::Code, "true" | "false") | (Lexeme::Number, _) => {
                    shape.add_value(Value::new(&word));
                }
                (Lexeme::Code, "%%") => shape.words.push_str(" %"),
                (Lexeme::Code, _) => shape.words.extend([" ", &word]),
                // The relay's hashes start so, and may stand for any value.
                (Lexeme::String(text), _) if !text.starts_with('#') => {
                    shape.add_value(Value::new(&text));
                }
                _ => shape.add_value(Value::Unknown),
            }
        }
        Some(shape)
    }

    fn add_value(&mut self, value: Value) {
        self.words.push_str(" ?");
        self.values.push(value);
    }

    /// Whether this statement of a program, given parameters, could be the one that ran.
    pub fn could_run_as(&self, ran: &Self) -> bool {
        let is_open = |value: &Value| *value == Value::Unknown;
        let mut pairs = self.values.iter().zip(&ran.values);
        self.words == ran.words
            && pairs.all(|(written, sent)| is_open(written) || is_open(sent) || written == sent)
    }
}
