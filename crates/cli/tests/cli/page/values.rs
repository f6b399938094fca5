//! What the files that are passed on hold, by their bytes.

use crate::support::{command, run};
use causal_testkit::statements::{Span, lines, script};

/// Stored beside the raced column, stored by a request in no finding, and the key of the raced row.
const BESIDE: &str = "pbkdf2_sha256$600000$c2FsdA$aGFzaA";
const ELSEWHERE: &str = "alice@example.test";
const SESSION: &str = "s3ss10nk3y0fal1ce9z7";
/// In a path, in a span's name, and in a statement that is cut short.
const RESET: &str = "r3s3tt0k3n0fal1ce4x2";
const NAMED: &str = "in a name";
const CUT: &str = "unreadable value";

fn written(options: &[&str]) -> (String, [String; 3]) {
    let text = format!(
        "C INSERT INTO users (email, pin) VALUES ('{ELSEWHERE}', 918273)
        C UPDATE users SET note = '{CUT}', bio = 'and so
        C 500
        A SELECT * FROM carts WHERE session = '{SESSION}'
        B UPDATE carts SET total = 4805 WHERE session = '{SESSION}'
        A UPDATE carts SET total = 4706, password = '{BESIDE}' WHERE session = '{SESSION}'"
    );
    let mut spans = script("@opentelemetry/instrumentation-pg", &text);
    spans[3].name = format!("INSERT INTO users VALUES ('{NAMED}')");
    spans.push(Span::request(9, &format!("/reset/{RESET}"), spans[0].times));

    let folder = tempfile::tempdir().unwrap();
    let mut check = command(&[&["check", "--page", "page", "--junit", "junit"], options].concat());
    check.current_dir(&folder).env("GITHUB_ACTIONS", "true").env("GITHUB_STEP_SUMMARY", "summary");
    let ran = run(&mut check, &lines(&spans));
    assert_eq!(ran.status, 1, "{}", ran.stderr);
    let read = |name| std::fs::read_to_string(folder.path().join(name)).unwrap();
    (ran.stderr, ["page", "junit", "summary"].map(read))
}

#[test]
fn they_hold_only_the_values_that_a_finding_turns_on() {
    let (said, files) = written(&[]);
    assert!(said.contains("only those that the findings show") && said.contains("--all-values"));
    for file in &files {
        assert!(file.contains("total = 4706") && file.contains("hidden-1"));
        for secret in [BESIDE, ELSEWHERE, "918273", SESSION, RESET, NAMED, CUT] {
            assert!(!file.contains(secret), "{secret}");
        }
    }
    assert!(files[0].contains("SET total = 4706, password = ? WHERE"));
    assert!(files[0].contains("INSERT INTO users (email, pin) VALUES (?, ?)"));
}

#[test]
fn the_page_holds_all_when_asked_and_the_command_says_so() {
    let (said, [page, ..]) = written(&["--all-values"]);
    assert!(said.contains("all SQL with all its values"));
    assert!([BESIDE, ELSEWHERE, SESSION, RESET].iter().all(|value| page.contains(value)));
}
