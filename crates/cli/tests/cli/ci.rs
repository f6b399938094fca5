//! The report in CI: JUnit's XML, and GitHub's annotations and summary.

use crate::support::{Ran, command, run};
use causal_testkit::statements::{lines, script};
use serde_json::{Value, json};
use std::fs;
use std::process::Command;
use tempfile::TempDir;

pub const ROUTE: &str = "POST /en-gb/basket/add/<int:pk>/";
const HOSTILE: &str = "\u{1b}\u{fffe}\n::error::%0A##[error]]]></a>```<b>";

/// Two lost updates, of which the first is on this key and fails a request, a possible one, and a
/// duplicate that a schema would predict.
pub fn recording(key: &str) -> String {
    let text = "A SELECT stock FROM items WHERE sku = $1
        B UPDATE items SET stock = 48 WHERE sku = $1
        A UPDATE items SET stock = 47, note = 'private' WHERE sku = $1
        A INSERT INTO audit_log (what) VALUES ('sold')
        A 500
        C SELECT total FROM carts WHERE id = 1
        D UPDATE carts SET total = 5 WHERE id = 1
        C UPDATE carts SET total = 6 WHERE id = 1
        E SELECT * FROM notes WHERE id = 1
        F UPDATE notes SET body = 'f' WHERE id = 1
        E UPDATE notes SET body = 'e' WHERE id = 1
        G SELECT 1 FROM users WHERE email = 'g@example.test'
        G INSERT INTO users (email) VALUES ('g@example.test')";
    let spans =
        script("@opentelemetry/instrumentation-pg", text).into_iter().map(|span| match span.id {
            1 => span.with("http.route", &ROUTE["POST /".len()..]).with("test.case.name", "test_a"),
            2 => span.with("code.function.name", "test_b"),
            100..=102 => span.with("db.postgresql.values", json!([key])),
            _ => span,
        });
    lines(&Vec::from_iter(spans))
}

/// A repository whose service is in a folder of its own, where the step runs.
struct Job(TempDir);

impl Job {
    fn new() -> Self {
        let job = Self(tempfile::tempdir().unwrap());
        fs::create_dir(job.0.path().join("shop")).unwrap();
        let source = "\n\nq('UPDATE items SET stock = %s, note = %s WHERE sku = %s')";
        fs::write(job.0.path().join("shop/a,b.py"), source).unwrap();
        job
    }

    fn check(&self, options: &[&str], input: &str) -> Ran {
        let mut check = command(&[&["check", "--junit", "../out/junit.xml"], options].concat());
        check.current_dir(self.0.path().join("shop")).env("GITHUB_ACTIONS", "true");
        run(
            check.env("GITHUB_WORKSPACE", self.0.path()).env("GITHUB_STEP_SUMMARY", "../summary"),
            input,
        )
    }

    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.0.path().join(name)).unwrap()
    }

    /// The attributes of the suite, and of each case with its `result` and `text`, as expat reads them.
    fn junit(&self) -> (Value, Vec<Value>) {
        let program = "import json, sys, xml.etree.ElementTree as xml
suite = xml.parse(sys.argv[1]).getroot()[0]
print(json.dumps([suite.attrib, [dict(case.attrib, result=case[0].tag, text=case[0].text) for case in suite]]))";
        let file = self.0.path().join("out/junit.xml");
        let output = Command::new("python3").args(["-c", program]).arg(file).output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        serde_json::from_slice(&output.stdout).unwrap()
    }

    fn results(&self, class: &str) -> Vec<Value> {
        let cases = self.junit().1.into_iter();
        let of_class = cases.filter(|case| case["classname"] == format!("causal.{class}"));
        of_class.map(|case| case["result"].clone()).collect()
    }
}

/// The lines that GitHub's runner would obey.
fn commands(output: &str) -> Vec<&str> {
    output
        .lines()
        .filter(|line| line.trim_start().starts_with("::") || line.contains("##["))
        .collect()
}

#[test]
#[ignore = "needs Python"]
fn junit_fails_what_the_check_fails_and_passes_nothing_that_was_not_judged() {
    let job = Job::new();
    assert_eq!(job.check(&[], &recording(HOSTILE)).status, 1);
    let (suite, cases) = job.junit();
    assert_eq!([&suite["failures"], &suite["errors"]], ["2", "0"]);
    assert_eq!(suite["tests"], cases.len().to_string());
    let case = cases.iter().find(|case| case["name"].as_str().unwrap().contains(ROUTE)).unwrap();
    assert_eq!([&case["result"], &case["file"], &case["line"]], ["failure", "shop/a,b.py", "3"]);
    let text = case["text"].as_str().unwrap();
    assert!(
        text.contains("Test: test_a")
            && text.contains(r"\u001b\ufffe\u000a::error::%0A##[error]]]></a>")
    );
    assert!(cases.iter().all(|case| case["result"] != "system-out"));
    assert_eq!([job.results("possible"), job.results("not-seen")], [["skipped"], ["skipped"]]);

    job.check(&["--fail-on", "possible"], &recording("x"));
    assert_eq!(job.results("possible"), ["failure"]);

    job.check(&["--accepted", "known", "--accept-new"], &recording("x")).ok();
    assert_eq!(job.results("check"), ["system-out"]);
    assert_eq!(job.results("accepted"), ["skipped", "skipped"]);

    for input in [&*lines(&script("", "A SELECT 1")), "{ damaged\n}\n"] {
        let ran = job.check(&[], input);
        assert!(ran.status == 2 && ran.stdout.starts_with("::error title=Nothing was checked::"));
        assert_eq!(job.results("check"), ["error"]);
    }
}

#[test]
fn annotations_point_at_the_line_and_take_no_orders_from_the_input() {
    let job = Job::new();
    let ran = job.check(&[], &recording(HOSTILE));
    let obeyed = commands(&ran.stdout);
    let with = |start: &str| Vec::from_iter(obeyed.iter().filter(|line| line.starts_with(start)));
    let levels = ["::error ", "::warning ", "::notice "].map(|start| with(start).len());
    assert_eq!((levels[0], levels.iter().sum()), (2, obeyed.len()), "{obeyed:#?}");
    let [located] = with("::error file=shop/a%2Cb.py,line=3,title=lost-update%3A shop ")[..] else {
        panic!("{obeyed:#?}")
    };
    assert!(
        located.contains("::error::%250A") && located.contains("%0ATest: test_a%0ATest: test_b")
    );
    assert_eq!(with("::notice title=Not seen::").len(), 1);

    let json = job.check(&["--json"], &recording(HOSTILE));
    assert_eq!((commands(&json.stderr), commands(&json.stdout)), (obeyed, vec![]));
    let rows = json.stdout.lines().map(|line| serde_json::from_str::<Value>(line).unwrap());
    let row = Vec::from_iter(rows).into_iter().find(|row| row["table"] == "items").unwrap();
    assert!(row["resource"].as_str().unwrap().contains(HOSTILE));
    assert_eq!(json!([row["test"], row["file"], row["line"]]), json!(["test_a", "a,b.py", 3]));

    // Each run adds to the summary. The value's three backticks do not end the block that it is in.
    let summary = job.read("summary");
    let headline = format!("## causal: {}\n", ran.stdout.lines().next().unwrap());
    assert_eq!(summary.matches(&headline).count(), 2);
    let outside_blocks: String = summary.split("\n````").step_by(2).collect();
    assert!(summary.contains("</a>```<b>") && !outside_blocks.contains("<b>"));
}

#[test]
fn more_findings_than_github_shows_are_counted_and_a_full_summary_is_not_overrun() {
    let race = |table: usize| {
        format!(
            "A SELECT n FROM t{table} WHERE id = 1\nB UPDATE t{table} SET n = 5 WHERE id = 1\nA UPDATE t{table} SET n = 6 WHERE id = 1\n"
        )
    };
    let input =
        lines(&script("@opentelemetry/instrumentation-pg", &String::from_iter((0..12).map(race))));
    let job = Job::new();
    fs::write(job.0.path().join("summary"), " ".repeat(997_000)).unwrap();
    let ran = job.check(&[], &input);
    let errors = Vec::from_iter(ran.stdout.lines().filter(|line| line.starts_with("::error")));
    assert!(errors.len() == 10 && errors[9].starts_with("::error title=3 more"), "{errors:#?}");
    let summary = job.read("summary");
    assert!(summary.len() < 1_001_000 && summary.contains("does not fit"));
}

#[test]
fn a_report_never_takes_the_place_of_the_input() {
    let job = Job::new();
    fs::write(job.0.path().join("shop/spans"), recording("x")).unwrap();
    assert!(
        job.check(&["spans", "--page", "spans"], "").error().contains("--page would overwrite")
    );
    assert_eq!(job.read("shop/spans"), recording("x"));
}
