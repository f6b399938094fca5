//! The page and JUnit's XML from `run`.

use crate::support::{RACE, causal, numbered};
use causal_testkit::statements::lines;
use std::fs;

#[test]
fn they_say_how_the_run_ended_and_never_keep_an_earlier_runs_verdict() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("spans"), lines(&numbered(1, RACE))).unwrap();
    fs::write(folder.path().join("causal.toml"), "page = 'page.html'\njunit = 'junit.xml'")
        .unwrap();
    let send = r#"cat spans >>"$CAUSAL_RUN_FILE""#;
    for (script, status, words, counts) in [
        (send, 1, "lost-update: shop POST /a and POST /b, on t", r#"failures="1" errors="0""#),
        (&format!("{send}; exit 7"), 7, "failed with status 7", r#"failures="1" errors="1""#),
        ("true", 2, "Nothing was checked: no span came", r#"failures="0" errors="1""#),
        ("exit 7", 7, "failed with status 7", r#"failures="0" errors="2""#),
    ] {
        let ran = causal(&["run", "--", "sh", "-c", script]).current_dir(&folder).output().unwrap();
        let [page, junit] = ["page.html", "junit.xml"]
            .map(|name| fs::read_to_string(folder.path().join(name)).unwrap());
        assert_eq!(ran.status.code(), Some(status));
        assert!(page.contains("<title>sh in ") && page.contains(words), "{script}");
        assert!(junit.contains(words) && junit.contains(counts), "{junit}");
    }
}
