//! The little that a replay needs to know of a statement's text.

use causal_sql::{Dialect, Lexeme, Lexer, Template};

/// The keywords and names of a statement, in lower case and without quotes.
pub struct Words {
    words: Vec<String>,
    /// How many brackets are open at each.
    depths: Vec<usize>,
}

impl Words {
    pub fn of(statement: &str) -> Self {
        let code = Lexer::new(statement, Dialect::Postgres).flatten();
        let (mut words, mut depths, mut depth) = (Vec::new(), Vec::new(), 0_usize);
        for (_, text) in code.filter(|(lexeme, _)| *lexeme == Lexeme::Code) {
            match text {
                "(" => depth += 1,
                ")" => depth = depth.saturating_sub(1),
                _ if text.starts_with(|c: char| c.is_alphabetic() || "_\"".contains(c)) => {
                    words.push(text.trim_matches('"').to_lowercase());
                    depths.push(depth);
                }
                _ => {}
            }
        }
        Self { words, depths }
    }

    /// The words that follow each of these keywords, those of subqueries last.
    pub fn after(&self, keywords: &[&str]) -> impl Iterator<Item = &[String]> + use<'_> {
        let places = (0..self.words.len()).filter(|&at| keywords.contains(&&*self.words[at]));
        let mut places = Vec::from_iter(places);
        places.sort_by_key(|&at| self.depths[at]);
        places.into_iter().map(|at| &self.words[at + 1..])
    }

    /// With those in its strings, since a function's body is one, and may run another.
    pub fn of_definition(definition: &str) -> Vec<String> {
        let quoted = definition.split('"').skip(1).step_by(2);
        let plain = definition.split(|c: char| !c.is_alphanumeric() && c != '_');
        let mut words: Vec<String> = plain.chain(quoted).map(str::to_lowercase).collect();
        words.sort();
        words.dedup();
        words
    }

    pub fn iter(&self) -> impl Iterator<Item = &str> {
        self.words.iter().map(String::as_str)
    }

    pub fn verb(&self) -> &str {
        self.words.first().map_or("", String::as_str)
    }

    pub fn has_any(&self, words: &[&str]) -> bool {
        self.iter().any(|word| words.contains(&word))
    }

    /// Whether it says that it changes rows. A function may do so too.
    pub fn is_write(&self) -> bool {
        let is_lock = |at: usize| at > 0 && ["for", "key"].contains(&&*self.words[at - 1]);
        let changes = |(at, word): (usize, &str)| {
            matches!(word, "insert" | "delete" | "merge") || word == "update" && !is_lock(at)
        };
        matches!(self.verb(), "truncate" | "call" | "do")
            || self.verb() == "copy" && self.has_any(&["stdin"])
            || self.iter().enumerate().any(changes)
    }

    pub fn takes_locks(&self) -> bool {
        self.has_any(&["for", "lock"]) || self.iter().any(|word| word.contains("advisory"))
    }

    pub fn is_commit(&self) -> bool {
        matches!(self.verb(), "commit" | "end")
    }

    /// `BEGIN`, `COMMIT` or `ROLLBACK`, in any spelling.
    pub fn bounds_transaction(&self) -> bool {
        self.is_commit() || matches!(self.verb(), "begin" | "start" | "rollback" | "abort")
    }

    /// Whether it fails or waits while anyone is connected to a database.
    pub fn manages_databases(&self) -> bool {
        matches!(self.verb(), "create" | "alter" | "drop") && self.iter().nth(1) == Some("database")
    }
}

/// The statement without its values.
pub fn template(statement: &str) -> String {
    Template::new(statement, Dialect::Postgres).map_or_else(|_| String::new(), |it| it.text)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_table_of_a_subquery_comes_last() {
        let words =
            Words::of("SELECT ((SELECT name FROM users WHERE id = f(1))), ')' FROM articles");
        let tables = Vec::from_iter(words.after(&["from"]).map(|rest| &*rest[0]));
        assert_eq!(tables, ["articles", "users"]);
    }

    #[test]
    fn a_lock_or_a_string_is_no_write() {
        for (statement, is_write) in [
            ("WITH gone AS (DELETE FROM t RETURNING 1) SELECT 1", true),
            ("update t set a = 1", true),
            ("COPY t FROM STDIN", true),
            ("COPY t TO STDOUT", false),
            ("SELECT 'insert' FROM t FOR UPDATE", false),
            ("SELECT 1 FROM t FOR NO KEY UPDATE /* delete */", false),
        ] {
            assert_eq!(Words::of(statement).is_write(), is_write, "{statement}");
        }
    }
}
