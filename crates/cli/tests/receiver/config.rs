//! `causal.toml`.

use crate::support::{RACE, causal, numbered};
use causal_testkit::statements::lines;

/// The exit status and both outputs, in a folder that has this `causal.toml` and a race in `spans.jsonl`.
fn with(config: impl AsRef<[u8]>, args: &[&str]) -> (i32, String) {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("causal.toml"), config).unwrap();
    std::fs::write(folder.path().join("spans.jsonl"), lines(&numbered(1, RACE))).unwrap();
    std::fs::write(folder.path().join("known.txt"), "lost-update: shop POST /a and POST /b, on t")
        .unwrap();
    std::fs::write(folder.path().join("none.txt"), "").unwrap();
    let output = causal(args).current_dir(&folder).output().unwrap();
    let said = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
    (output.status.code().unwrap(), said)
}

const CONFIG: &str = r#"
accepted = "known.txt"
read_only = ["POST /search"]
json = false
database-variable = "SHOP_DB"
command = ["sh", "-c", 'cat spans.jsonl >>"$CAUSAL_RUN_FILE"']
"#;

#[test]
fn it_holds_the_options_of_both_commands_and_the_command_line_overrules_it() {
    for (args, status, words) in [
        (&["run"][..], 0, "SHOP_DB holds no"),
        (&["run", "--", "true"], 2, "no span came"),
        (&["check", "spans.jsonl"], 0, "POST /search"),
        (&["check", "spans.jsonl", "--accepted", "none.txt"], 1, "1 finding"),
        (&["check", "spans.jsonl", "--no-config"], 1, "1 finding"),
        (&["check", "spans.jsonl", "--config", "other.toml"], 2, "cannot read other.toml"),
    ] {
        let (code, said) = with(CONFIG, args);
        assert!(code == status && said.contains(words), "{args:?}: {code} {said}");
    }
    let from_windows = format!("\u{feff}{}", CONFIG.replace('\n', "\r\n"));
    assert_eq!(with(from_windows, &["run"]).0, 0);
}

#[test]
fn a_mistake_is_an_error_with_its_line() {
    for (line, words) in [
        ("skip-routes = []", "`skip-routes` is no option of `run` or `check`. Is it `skip-route`?"),
        ("[run]", "`run` is no option of `run` or `check`. The file has no sections"),
        ("replay = \"yes\"", "`replay`: expected true or false"),
        ("replay-time = 5", "invalid value '5' for '--replay-time <TIME>': give it a unit"),
        ("keep = [\"a\", \"b\"]", "`keep`: expected text or a number"),
        ("command = \"cargo test\"", "`command`: expected a list of words"),
        ("all = true", "duplicate key"),
    ] {
        let (code, said) = with(format!("all = true\n\n{line}\n"), &["check", "spans.jsonl"]);
        assert!(code == 2 && said.contains(&format!("causal.toml:3: {words}")), "{said}");
    }
}

#[test]
fn the_manuals_example_is_understood() {
    let page = include_str!("../../../../docs/run.md");
    let example = page.split("```toml\n").nth(1).unwrap().split("```").next().unwrap();
    assert!(with(example, &["check", "spans.jsonl"]).1.contains("cannot read races.txt"));
}
