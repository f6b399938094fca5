//! The tutorial, followed block by block.

use causal_testkit::postgres::Postgres;
use causal_testkit::programs::in_repository;
use std::fs;
use std::path::Path;
use std::process::Command;

/// Each fenced block's language and text.
fn blocks(page: &str) -> Vec<(String, String)> {
    let text = fs::read_to_string(in_repository(page)).unwrap();
    let inside = text.split("```").skip(1).step_by(2).map(|block| block.split_once('\n').unwrap());
    inside.map(|(language, text)| (language.to_owned(), text.to_owned())).collect()
}

/// A line without what differs from run to run: the words that have digits, and the padding.
fn shape(line: &str) -> String {
    let words = line.split_whitespace().filter(|word| !word.contains(|c: char| c.is_ascii_digit()));
    let words = words.map(|word| word.trim_end_matches([',', '.', ')']).replace("times", "time"));
    words.filter(|word| !["ms", "µs"].contains(&&**word)).collect::<Vec<_>>().join(" ")
}

/// The exit status, and the standard output.
fn run(line: &str, shop: &Path, postgres: &Postgres) -> (i32, String) {
    let binaries = Path::new(env!("CARGO_BIN_EXE_causal")).parent().unwrap();
    let python = std::env::var("PYTHON").unwrap_or_default();
    let python = Path::new(&python).parent().unwrap_or(binaries);
    let output = Command::new("sh")
        .args(["-c", line])
        .current_dir(shop)
        .env(
            "PATH",
            format!(
                "{}:{}:{}",
                binaries.display(),
                python.display(),
                std::env::var("PATH").unwrap()
            ),
        )
        .env("DATABASE_URL", postgres.url())
        .env("CARGO_TARGET_DIR", in_repository("target/readme"))
        .output()
        .unwrap();
    let [stdout, stderr] = [output.stdout, output.stderr].map(|it| String::from_utf8(it).unwrap());
    println!("$ {line}\n{stderr}{stdout}");
    (output.status.code().unwrap(), stdout)
}

fn assert_shows(screen: &str, shown: &str) {
    let lines: Vec<String> = screen.lines().map(shape).collect();
    for line in shown.lines().filter(|line| !line.starts_with("$ ")) {
        assert!(lines.contains(&shape(line)), "`{line}` is not in the output");
    }
}

#[test]
#[ignore = "needs PostgreSQL and cargo-nextest, and compiles the tutorial's crate"]
fn its_commands_print_what_it_shows_and_so_do_the_readmes() {
    let (postgres, shop) = (Postgres::start(), tempfile::tempdir().unwrap());
    let (shop, mut statuses, mut screens) = (shop.path(), Vec::new(), Vec::new());
    for (language, text) in blocks("docs/tutorial.md") {
        let (first, rest) = text.split_once('\n').unwrap();
        let file = shop.join(first.split_whitespace().nth(1).unwrap().trim_end_matches(','));
        let old = fs::read_to_string(&file).unwrap_or_default();
        match &*language {
            "console" => {
                let (status, screen) = run(&first[2..], shop, &postgres);
                let (shown, expected) = rest.split_once("$ echo $?\n").unwrap_or((rest, "0"));
                assert_eq!(status.to_string(), expected.trim());
                assert_shows(&screen, shown);
                statuses.push(status);
                if status == 1 {
                    let repeat =
                        screen.lines().find_map(|line| line.strip_prefix("  Repeat: ")).unwrap();
                    for line in [repeat, "causal run --replay -- cargo nextest run"] {
                        let (status, again) = run(line, shop, &postgres);
                        assert_eq!(status, 1);
                        assert_shows(&again, shown.split("  Repeat: ").next().unwrap());
                    }
                }
                screens.push(screen);
            }
            "yaml" => statuses.push(run(rest.rsplit_once("run: ").unwrap().1, shop, &postgres).0),
            "diff" => {
                let (before, after) = rest[1..].trim_end().split_once("\n+").unwrap();
                fs::write(file, old.replace(before, after)).unwrap();
            }
            _ => {
                let path = format!("path = {:?}", in_repository(""));
                let text = text.replace("git = \"URL-OF-THIS-REPOSITORY\"", &path);
                fs::create_dir_all(file.parent().unwrap()).unwrap();
                fs::write(file, old + &text).unwrap();
            }
        }
    }
    assert_eq!(statuses, [1, 0, 0]);

    let readme = blocks("README.md");
    let with = |start: &str| &readme.iter().find(|(_, text)| text.starts_with(start)).unwrap().1;
    assert_shows(&screens[0], with("$ causal run"));
    let files =
        ["src/lib.rs", "tests/orders.rs"].map(|it| fs::read_to_string(shop.join(it)).unwrap());
    for added in with("+").lines().filter_map(|line| line.strip_prefix('+')) {
        let code = added.split("//").next().unwrap().trim();
        assert!(files.concat().contains(code), "{added}");
    }
}

#[test]
#[ignore = "needs PostgreSQL, and PYTHON with the packages of dev/tests/programs/requirements.txt"]
fn the_example_in_python_prints_what_it_shows() {
    let (page, folder) = (blocks("docs/run.md"), tempfile::tempdir().unwrap());
    let block = |wanted: &str| &page.iter().find(|(language, _)| language == wanted).unwrap().1;
    fs::write(folder.path().join("test_accounts.py"), block("python")).unwrap();
    let (line, shown) = block("console").split_once('\n').unwrap();
    let (status, screen) = run(&line[2..], folder.path(), &Postgres::start());
    assert_eq!(status, 0);
    assert_shows(&screen, shown);
}
