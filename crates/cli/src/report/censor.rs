//! Keeping values out of a file that is passed on.

use super::{Case, List};
use causal_analysis::{BlindSpot, Report, Span, sql_text};
use std::collections::HashMap;

/// So many letters and digits in a row, if mixed, are taken for a token or a password's hash.
const RANDOM_CHARS: usize = 16;
const SECRET_CHARS: usize = 6;
/// A sentence cuts a long value short, so only its start can tell it from others.
const TELLING_CHARS: usize = 47;

/// Leaves a statement only the values that its finding turns on, and stands `<hidden-1>` for what looks
/// like a credential. Equal values get equal numbers.
#[derive(Debug, Default)]
pub struct Censor {
    keeps_all: bool,
    numbers: HashMap<String, usize>,
}

impl Censor {
    pub fn new(keeps_all: bool) -> Self {
        Self { keeps_all, numbers: HashMap::new() }
    }

    pub fn case<'g>(&mut self, mut case: Case<'g>) -> Case<'g> {
        if self.keeps_all {
            return case;
        }
        let secrets = Vec::from_iter(case.statements.iter().flat_map(|it| secrets_in(&it.sql)));
        for statement in &mut case.statements {
            statement.sql = sql_text::with_values(&statement.sql, |it| shows(&statement.brief, it));
        }
        let texts = case.statements.iter_mut().flat_map(|it| [&mut it.sql, &mut it.brief]);
        for text in texts.chain([&mut case.resource, &mut case.what_happened]) {
            for secret in &secrets {
                if text.contains(secret) {
                    *text = text.replace(
                        secret,
                        &format!("'{}'", self.stand_in(secret.trim_matches('\''))),
                    );
                }
            }
            *text = self.text(text);
        }
        for request in &mut case.requests {
            request.route = self.text(&request.route);
        }
        case
    }

    /// What was not seen may quote the start of a statement that could not be read, values and all.
    pub fn list(&mut self, mut list: List, report: &Report<'_>) -> List {
        if self.keeps_all {
            return list;
        }
        for line in &mut list.lines {
            for spot in report.unseen() {
                if let BlindSpot::UnreadableSql { example, .. } = spot {
                    let example = example.trim_matches('`');
                    *line = line.replace(example, &sql_text::with_values(example, |_| false));
                }
            }
            *line = self.text(line);
        }
        list
    }

    /// The statement of a span that is in no finding.
    pub fn sql(&self, span: Span<'_>) -> Option<String> {
        if self.keeps_all { span.sql() } else { span.sql_without_values() }
    }

    /// A sentence, a path or a name. Values stand after a quote in it, or after `/` or `=`.
    pub fn text(&mut self, text: &str) -> String {
        if self.keeps_all {
            return text.to_owned();
        }
        let mut parts = text.split('\'');
        let mut censored = self.unquoted(parts.next().unwrap_or_default());
        for part in parts {
            censored.push('\'');
            let (value, rest) = part.split_at(part.find('…').unwrap_or(part.len()));
            // Every other part is outside the quotes, but has spaces, which no credential has.
            if is_credential(value) {
                censored += &self.stand_in(value);
                censored += &rest.replacen('…', "'", 1);
            } else {
                censored += &self.unquoted(part);
            }
        }
        censored
    }

    fn unquoted(&mut self, text: &str) -> String {
        const ENDS: [char; 9] = [' ', '/', '=', '"', ',', '(', ')', '&', '?'];
        let (mut censored, mut may_be_value) = (String::new(), false);
        for part in text.split_inclusive(ENDS) {
            let word = part.trim_end_matches(ENDS);
            if may_be_value && is_token(word) {
                censored += &self.stand_in(word);
                censored += &part[word.len()..];
            } else {
                censored += part;
            }
            may_be_value = part.ends_with(['/', '='])
                || censored.ends_with(":\"")
                || censored.ends_with(": \"");
        }
        censored
    }

    fn stand_in(&mut self, value: &str) -> String {
        let next = self.numbers.len() + 1;
        let start = value.chars().take(TELLING_CHARS).collect();
        format!("<hidden-{}>", self.numbers.entry(start).or_insert(next))
    }
}

/// The literals of columns that are named like a credential. A short one may stand for much else too.
fn secrets_in(sql: &str) -> Vec<String> {
    let is_secret = |(column, value): &(String, &str)| {
        let endings =
            ["password", "passwd", "salt", "secret", "token", "hash", "api_key", "apikey"];
        value.len() >= SECRET_CHARS && endings.iter().any(|ending| column.ends_with(ending))
    };
    sql_text::values_by_column(sql)
        .into_iter()
        .filter(is_secret)
        .map(|it| it.1.to_owned())
        .collect()
}

/// Whether a statement's short form has this literal.
fn shows(brief: &str, literal: &str) -> bool {
    if literal.ends_with('\'') {
        return brief.contains(literal);
    }
    brief.split(|c: char| !c.is_alphanumeric() && !"._-".contains(c)).any(|word| word == literal)
}

/// The long runs of letters and digits.
fn runs(text: &str) -> impl Iterator<Item = &str> {
    text.split(|c: char| !c.is_ascii_alphanumeric()).filter(|run| run.len() >= RANDOM_CHARS)
}

/// For a part of a path or a name, where `ListOAuth2Clients` is no secret.
fn is_token(word: &str) -> bool {
    runs(word)
        .any(|run| run.split(char::is_alphabetic).filter(|digits| !digits.is_empty()).count() > 1)
}

/// For a value in quotes. Base64 has punctuation too, which may leave no long run.
fn is_credential(value: &str) -> bool {
    let is_mixed = |run: &str| run.contains(char::is_numeric) && run.contains(char::is_alphabetic);
    let has_both_cases = value.contains(char::is_uppercase) && value.contains(char::is_lowercase);
    let is_base64 =
        value.len() >= 2 * RANDOM_CHARS && has_both_cases && !value.contains(['@', ':']);
    let is_crypt = value.starts_with('$') && value.matches('$').count() > 2;
    !value.contains([' ', '"']) && (is_crypt || is_base64 || runs(value).any(is_mixed))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_columns_name_tells_a_secret() {
        let sql = "INSERT INTO u (a, \"Salt\", token_id) VALUES (f('abcdef', 1), 'pepper', 123456), (1, 'ginger', 2)
            ON CONFLICT (a) DO UPDATE SET api_token = 999999, hash = 7";
        assert_eq!(secrets_in(sql), ["999999", "'pepper'", "'ginger'"]);
    }

    #[test]
    fn credentials_get_numbers_and_all_else_stays() {
        let mut censor = Censor::default();
        for (text, censored) in [
            (
                "B read s (key = 'k3y0fasess1on12345'), A's too",
                "B read s (key = '<hidden-1>'), A's too",
            ),
            ("set to '$2b$10$abc/N9qo8uLOickgx2ZMRZo…, and", "set to '<hidden-2>', and"),
            ("to '$2b$10$N9qo8uLO/ickgx2ZMR.ZoMyeIjZ/Agcfl7p'", "to '<hidden-3>'"),
            ("to '$2b$12$ot1dhbUgqvn.QgObOgGEgu'", "to '<hidden-4>'"),
            ("/auth.v1.Admin/ListOAuth2Clients", "/auth.v1.Admin/ListOAuth2Clients"),
            ("POST /reset/k3y0fasess1on12345/now", "POST /reset/<hidden-1>/now"),
            (r#"'{"a": "k3y0fasess1on12345"}'"#, r#"'{"a": "<hidden-1>"}'"#),
        ] {
            assert_eq!(censor.text(text), censored);
        }
        let plain =
            "SELECT shippingaddress2line FROM t WHERE id = 'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11'";
        assert_eq!(censor.text(plain), plain);
    }
}
