//! The SQL in a source file. It knows only how languages quote, so a statement that is put together
//! from parts comes out incomplete, and matches nothing.

const VERBS: [&str; 6] = ["select", "insert", "update", "delete", "with", "merge"];
const QUOTES: [char; 3] = ['"', '\'', '`'];

/// Each statement, with the line on which its first word stands.
pub fn statements(file: &str, text: &str) -> Vec<(usize, String)> {
    let found = if file.ends_with(".sql") { in_script(text) } else { in_program(text) };
    let (mut line, mut counted) = (1, 0);
    let with_line = |(start, sql)| {
        line += text[counted..start].matches('\n').count();
        counted = start;
        (line, sql)
    };
    found.into_iter().map(with_line).collect()
}

/// Where the verb is, if the text starts with one after any blanks and comments of SQL.
fn verb_in(text: &str) -> Option<usize> {
    let mut rest = text;
    loop {
        rest = rest.trim_start_matches(|c: char| c.is_whitespace() || c == '\\');
        match rest.strip_prefix("--") {
            Some(comment) => rest = comment.split_once('\n')?.1,
            None => break,
        }
    }
    let word = rest.split(|c: char| !c.is_ascii_alphabetic()).next()?;
    VERBS.iter().any(|verb| verb.eq_ignore_ascii_case(word)).then(|| text.len() - rest.len())
}

fn in_script(text: &str) -> Vec<(usize, String)> {
    let (mut found, mut start) = (Vec::new(), 0);
    for statement in text.split_inclusive(';') {
        found.extend(verb_in(statement).map(|verb| (start + verb, statement.to_owned())));
        start += statement.len();
    }
    found
}

fn in_program(text: &str) -> Vec<(usize, String)> {
    let text = text.split("#[cfg(test)]\nmod tests {").next().unwrap_or(text);
    let (mut found, mut at) = (Vec::new(), 0);
    while let Some(quote) = text[at..].find(QUOTES).map(|offset| at + offset) {
        at = quote + opening(&text[quote..]).len();
        if let Some(verb) = verb_in(&text[at..])
            && !is_commented_out(&text[..quote])
            && let Some((sql, end)) = joined_strings(text, quote)
        {
            found.push((at + verb, sql));
            at = end.max(at + verb);
        } else if at - quote == 3 {
            // The end of a docstring would pass for a start, if the next line began as `with` does.
            at = string(text, quote).map_or(at, |(_, end)| end);
        }
    }
    found
}

fn is_commented_out(before: &str) -> bool {
    let line = before.rsplit('\n').next().unwrap_or_default().trim_start();
    ["//", "# ", "/*", "* "].iter().any(|mark| line.starts_with(mark))
}

/// The quote that the text starts with, which may be a triple one.
fn opening(text: &str) -> &str {
    if text.starts_with("\"\"\"") || text.starts_with("'''") { &text[..3] } else { &text[..1] }
}

/// The string that opens at `quote`, with those that follow it directly or after `+`, and their end.
fn joined_strings(text: &str, quote: usize) -> Option<(String, usize)> {
    let (mut sql, mut end) = string(text, quote)?;
    loop {
        let rest = text[end..].trim_start_matches(|c: char| c.is_whitespace() || "+\\".contains(c));
        if !rest.starts_with(QUOTES) {
            return Some((sql, end));
        }
        let (more, later) = string(text, text.len() - rest.len())?;
        sql += &more;
        end = later;
    }
}

fn string(text: &str, quote: usize) -> Option<(String, usize)> {
    let opening = opening(&text[quote..]);
    let start = quote + opening.len();
    // Rust's raw strings end with as many `#` as they start with.
    let hashes = &text[text[..quote].trim_end_matches('#').len()..quote];
    let closing = format!("{opening}{hashes}");
    let (mut contents, mut chars) = (String::new(), text[start..].char_indices());
    while let Some((offset, c)) = chars.next() {
        let rest = &text[start + offset..];
        if rest.starts_with(&closing) {
            return Some((contents, start + offset + closing.len()));
        } else if c == '\\' && hashes.is_empty() {
            contents.push(match chars.next()?.1 {
                'n' | 'r' | 't' => '\n',
                other => other,
            });
        } else if opening == "`" && rest.starts_with("${") {
            // JavaScript's tagged templates make a parameter of it.
            chars.find(|(_, c)| *c == '}')?;
            contents.push_str("$1");
        } else {
            contents.push(c);
        }
    }
    None
}

#[cfg(test)]
mod tests {
    use super::*;
    use causal_analysis::sql_text::Shape;

    #[test]
    fn a_statement_is_read_however_its_language_quotes_it() {
        let ran = Shape::of(r#"UPDATE "t" SET s = 'done', n = NULL WHERE id = ANY(ARRAY[1, 2])"#)
            .unwrap();
        for (file, text, line) in [
            (
                "a.py",
                "'''Doc.'''\nwith db:\n  q = '''UPDATE t SET s = %s, n = %s WHERE id = ANY(%s)'''",
                Some(3),
            ),
            (
                "a.rs",
                "q(r#\"\n  UPDATE \"t\" SET s = 'done',\n n = $1 WHERE id = ANY($2)\"#)",
                Some(2),
            ),
            (
                "a.rs",
                "'\"';\nq(\"UPDATE \\\"t\\\" SET s = $1, \\\n n = $2 WHERE id = ANY($3);\")",
                Some(2),
            ),
            ("a.py", "q(\"update t set s = %s, \"\n  'n = %(n)s where id = any(%s)')", Some(1)),
            (
                "a.py",
                "q(\"\"\"\n-- why\nUPDATE t SET s = :s, n = NULL WHERE id = ANY(:ids)\"\"\")",
                Some(3),
            ),
            ("a.ts", "sql`UPDATE t SET s = ${s}, n = ${it.n} WHERE id = ANY(${ids})`", Some(1)),
            ("a.java", "q(\"UPDATE t SET s = ?,\\n\" +\r\n \"n = ? WHERE id = ANY(?)\")", Some(1)),
            (
                "a.sql",
                "SELECT 1;\n-- name: Finish\nUPDATE t SET s = $1, n = $2 WHERE id = ANY($3);",
                Some(3),
            ),
            ("a.rs", "q(\"UPDATE t SET s = 'open', n = $1 WHERE id = ANY($2)\")", None),
            ("a.rs", "q(\"UPDATE t SET s = $1, n = $2 WHERE id = ANY($3) AND n > 0\")", None),
            ("a.rs", "format!(\"UPDATE {table} SET s = $1, n = $2 WHERE id = ANY($3)\")", None),
            ("a.rs", "// q(\"UPDATE t SET s = $1, n = $2 WHERE id = ANY($3)\")", None),
            ("a.rs", "q(\"UPDATE t SET é\\", None),
        ] {
            let is_it = |sql: &str| Shape::of(sql).is_some_and(|shape| shape.could_run_as(&ran));
            let found = statements(file, text).into_iter().find(|(_, sql)| is_it(sql));
            assert_eq!(found.map(|(line, _)| line), line, "{text}");
        }
    }
}
