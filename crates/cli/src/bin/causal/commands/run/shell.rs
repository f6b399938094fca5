//! Command lines: the tests' under replay, and the one that repeats a race.

use std::ffi::OsString;
use std::path::Path;

/// Our options that are about the report and not the race, and whether each takes a value.
const OF_THE_REPORT: [(&str, bool); 10] = [
    ("--keep", true),
    ("--page", true),
    ("--junit", true),
    ("--all-values", false),
    ("--accepted", true),
    ("--only", true),
    ("--replay-time", true),
    ("--accept-new", false),
    ("--json", false),
    ("--all", false),
];

#[derive(Clone, Copy)]
enum Runner {
    Libtest,
    Nextest,
}

/// With the place after the subcommand.
fn runner(words: &[OsString]) -> Option<(Runner, usize)> {
    if Path::new(words.first()?).file_name()? != "cargo" {
        return None;
    }
    let at = 1 + usize::from(words.get(1)?.as_encoded_bytes().starts_with(b"+"));
    match (words.get(at)?.to_str()?, words.get(at + 1).and_then(|word| word.to_str())) {
        ("test" | "t", _) => Some((Runner::Libtest, at + 1)),
        ("nextest", Some("run" | "r")) => Some((Runner::Nextest, at + 2)),
        _ => None,
    }
}

pub fn is_cargo_test(words: &[OsString]) -> bool {
    matches!(runner(words), Some((Runner::Libtest, _)))
}

/// Cargo's command for these tests alone.
pub fn with_tests(words: &[OsString], tests: &[String]) -> Vec<OsString> {
    let added = ["--", "--exact"].into_iter().chain(tests.iter().map(String::as_str));
    let added = added.map(OsString::from).filter(|word| !words.contains(word));
    words.iter().cloned().chain(added).collect()
}

/// A test that fails only under replay must not keep the later ones from being replayed.
pub fn without_fail_fast(words: &[OsString]) -> Vec<OsString> {
    let mut words = words.to_vec();
    let has_chosen = words.iter().any(|word| {
        ["--no-fail-fast", "--fail-fast", "--max-fail"]
            .iter()
            .any(|it| word.to_string_lossy().starts_with(it))
    });
    if let Some((_, at)) = runner(&words).filter(|_| !has_chosen) {
        words.insert(at, "--no-fail-fast".into());
    }
    words
}

/// The option with which the command would run tests side by side, whatever its variables say.
pub fn parallel_option(words: &[OsString]) -> Option<String> {
    let is_pytest =
        words.iter().any(|word| Path::new(word).file_name().is_some_and(|it| it == "pytest"));
    let names: &[&str] = match runner(words) {
        Some((Runner::Nextest, _)) => &["--test-threads", "--jobs", "-j"],
        _ if is_pytest => &["--numprocesses", "-n"],
        _ => &["--test-threads"],
    };
    let words = Vec::from_iter(words.iter().map(|word| word.to_string_lossy()));
    words.iter().enumerate().find_map(|(at, word)| {
        let (name, rest) = names.iter().find_map(|name| Some((name, word.strip_prefix(name)?)))?;
        let value = if rest.is_empty() { words.get(at + 1)? } else { rest.trim_start_matches('=') };
        (!["0", "1"].contains(&value)).then(|| format!("{name} {value}"))
    })
}

/// `options` are those that this run was given, and `command` what it runs.
pub fn repeat(
    options: &[OsString],
    command: &[OsString],
    title: &str,
    test: Option<&str>,
) -> String {
    let mut words = vec!["causal".to_owned(), "run".to_owned()];
    let mut options = options.iter().map(|word| word.to_string_lossy().into_owned());
    while let Some(option) = options.next() {
        let name = option.split('=').next().unwrap_or_default();
        match OF_THE_REPORT.iter().find(|it| it.0 == name) {
            Some((_, true)) if name == option => drop(options.next()),
            Some(_) => {}
            None => words.push(option),
        }
    }
    words.extend(["--only", title, "--"].map(String::from));
    let command = match test.filter(|_| runner(command).is_some()) {
        Some(test) => with_tests(command, &[test.to_owned()]),
        None => command.to_vec(),
    };
    words.extend(command.iter().map(|word| word.to_string_lossy().into_owned()));
    let before = std::iter::once("").chain(words.iter().map(String::as_str));
    Vec::from_iter(before.zip(&words).map(|(before, word)| without_secret(before, word))).join(" ")
}

/// The word, quoted. A secret in a variable is left to the environment, and one in an option left out.
fn without_secret(before: &str, word: &str) -> String {
    let is_secret = |name: &str| {
        let is_name = name.chars().all(|c| c.is_ascii_alphanumeric() || "_-".contains(c));
        let name = name.to_ascii_lowercase().replace('-', "_");
        let endings = ["password", "passwd", "secret", "token", "_key"];
        is_name && name != "__key" && endings.iter().any(|ending| name.ends_with(ending))
    };
    match word.split_once('=').filter(|(name, _)| is_secret(name)) {
        Some((option, _)) if option.starts_with('-') => format!("{option}=SECRET"),
        Some((variable, _)) => format!("{variable}=\"${variable}\""),
        None if before.starts_with('-') && is_secret(before) => "SECRET".to_owned(),
        None => quoted(&without_password(word)),
    }
}

fn without_password(word: &str) -> String {
    let Some((before, rest)) = word.split_once("://") else { return word.to_owned() };
    let (address, query) = rest.split_once('?').unwrap_or((rest, ""));
    let address = match address.rsplit_once('@') {
        Some((login, host)) => format!("{}@{host}", login.split(':').next().unwrap_or_default()),
        None => address.to_owned(),
    };
    let query =
        Vec::from_iter(query.split('&').filter(|it| !it.is_empty() && !it.contains("password=")));
    let mark = if query.is_empty() { "" } else { "?" };
    format!("{before}://{address}{mark}{}", query.join("&"))
}

fn quoted(word: &str) -> String {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "_-+=:,./@".contains(c);
    if !word.is_empty() && word.chars().all(is_plain) {
        return word.to_owned();
    }
    format!("'{}'", word.replace('\'', r"'\''"))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn words(line: &str) -> Vec<OsString> {
        line.split(' ').map(OsString::from).collect()
    }

    #[test]
    fn a_race_is_repeated_by_its_test_alone_and_with_no_password() {
        let options =
            words("--replay --keep a.jsonl --json --database=postgres://u:pw@h/d --accepted=x");
        assert_eq!(
            repeat(
                &options,
                &words("cargo test --lib"),
                "duplicate: POST /it's, on t",
                Some("a::b")
            ),
            r"causal run --replay --database=postgres://u@h/d --only 'duplicate: POST /it'\''s, on t' -- cargo test --lib -- --exact a::b"
        );
        assert_eq!(
            repeat(
                &words("--key a"),
                &words("env PGPASSWORD=p A=b ./t --api-key k --token=t"),
                "t",
                None
            ),
            r#"causal run --key a --only t -- env PGPASSWORD="$PGPASSWORD" A=b ./t --api-key SECRET --token=SECRET"#
        );
        assert_eq!(
            repeat(&[], &words("./tests"), "t", Some("a")),
            "causal run --only t -- ./tests"
        );
    }

    #[test]
    fn options_for_parallel_tests_are_found() {
        for (line, option) in [
            ("cargo test -- --test-threads=4", Some("--test-threads 4")),
            ("cargo nextest run -j8", Some("-j 8")),
            ("python -m pytest -n auto", Some("-n auto")),
            ("cargo test -j 8 -- --test-threads 1", None),
            ("head -n 5", None),
        ] {
            assert_eq!(parallel_option(&words(line)).as_deref(), option);
        }
    }
}
