//! The test, the file and the line of a finding.

use crate::support::{command, run};
use causal_testkit::statements::{Span, lines, script};
use std::fs;

const READ: &str = "q(\"SELECT n FROM t WHERE id = $1\")";
const WRITE: &str = "\nq(\"UPDATE t\n SET n = $1 WHERE id = $2\")";

/// The lines of the screen that say where the finding came from, in a folder with these files.
/// A span's host stands for its language.
fn origin(files: &[(&str, &str)], amend: impl Fn(Span) -> Span) -> Vec<String> {
    let folder = tempfile::tempdir().unwrap();
    for (name, text) in files {
        let path = folder.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, text).unwrap();
    }
    let text = "A SELECT n FROM t WHERE id = 1\nB UPDATE t SET n = 5 WHERE id = 1\nA UPDATE t SET n = 6 WHERE id = 1";
    let spans = script("@opentelemetry/instrumentation-pg", text).into_iter().map(amend);
    let input = lines(&Vec::from_iter(spans)).replace("host.name", "telemetry.sdk.language");
    let ran = run(command(&["check"]).current_dir(&folder), &input);
    assert_eq!(ran.status, 1, "{}", ran.stderr);
    let said = ran.stdout.lines().map(str::trim);
    said.filter(|line| line.starts_with("Source: ") || line.starts_with("Test: "))
        .map(String::from)
        .collect()
}

#[test]
fn a_statement_is_placed_only_where_it_stands_once() {
    let copies =
        ["tests/a.rs", "src/db_test.rs", "target/a.rs", "node_modules/a.js", ".git/a.rs", "a.md"];
    let mut files = vec![("src/read.rs", READ), ("src/write.rs", WRITE)];
    files.extend(copies.map(|name| (name, WRITE)));
    assert_eq!(
        origin(&files, |span| span),
        ["Source: src/read.rs:1 (SELECT), src/write.rs:2 (UPDATE)"]
    );

    files.push(("src/again.rs", WRITE));
    assert_eq!(origin(&files, |span| span), ["Source: src/read.rs:1 (SELECT)"]);
}

#[test]
fn a_span_gives_its_own_place_unless_that_is_a_librarys() {
    let at = |keys: [&'static str; 2], file: &'static str| {
        move |span: Span| {
            if span.id == 102 { span.with(keys[0], file).with(keys[1], 7) } else { span }
        }
    };
    let files = [("shop/db.py", "")];
    for keys in [["code.file.path", "code.line.number"], ["code.filepath", "code.lineno"]] {
        assert_eq!(origin(&files, at(keys, "/app/shop/db.py")), ["Source: shop/db.py:7 (UPDATE)"]);
        assert!(origin(&files, at(keys, "/usr/lib/site-packages/shop/db.py")).is_empty());
    }
    let ours = |span: Span| {
        let span = span.with("code.file.path", "src/http_span.rs").with("code.line.number", 7);
        span.with("code.module.name", "tower_causal::http_span")
    };
    assert!(origin(&files, ours).is_empty());
}

#[test]
fn a_thread_names_a_test_only_as_libtest_names_it() {
    let on = |language: &'static str, thread: &'static str| {
        origin(&[], move |span| Span { host: Some(language), ..span.with("thread.name", thread) })
    };
    assert_eq!(on("rust", "orders::buys"), ["Test: orders::buys"]);
    assert!(on("rust", "tokio-rt-worker").is_empty() && on("rust", "main").is_empty());
    assert!(on("java", "eventloop").is_empty());
}
