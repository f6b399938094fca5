//! How many crates a feature compiles, by the versions in `Cargo.lock`.

use causal_testkit::programs::in_repository;
use std::collections::BTreeSet;
use std::process::Command;

/// Each crate's name and version, the package's own included.
fn crates(package: &str, features: &str) -> BTreeSet<(String, String)> {
    let mut tree = Command::new(env!("CARGO"));
    tree.current_dir(in_repository("."));
    tree.args(["tree", "--locked", "--edges", "no-dev", "--prefix", "none"]);
    tree.args(["--package", package, "--no-default-features", "--features", features]);
    let output = tree.output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let parse = |line: &str| {
        let mut words = line.split(' ').map(str::to_owned);
        words.next().zip(words.next()).unwrap()
    };
    String::from_utf8(output.stdout).unwrap().lines().map(parse).collect()
}

fn versions_of(name: &str, crates: &BTreeSet<(String, String)>) -> usize {
    crates.iter().filter(|(found, _)| found == name).count()
}

#[test]
fn the_default_takes_at_most_150_crates_and_one_source_of_randomness() {
    let default = crates("tower-causal", "default");
    assert!(default.len() <= 150, "{} crates", default.len());
    assert_eq!(["rand", "getrandom"].map(|name| versions_of(name, &default)), [1, 1]);
}

#[test]
fn replay_alone_takes_at_most_50_crates() {
    let replay = crates("tower-causal", "replay");
    assert!(replay.len() <= 50, "{} crates", replay.len());
    assert_eq!(versions_of("axum", &replay), 1);
}

#[test]
fn the_command_has_one_http_client() {
    let command = crates("causal-cli", "default");
    assert_eq!(["reqwest", "ureq"].map(|name| versions_of(name, &command)), [1, 0]);
}
