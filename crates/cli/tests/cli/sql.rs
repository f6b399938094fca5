//! One finding in a database, in each place that shows it.

use crate::annotate::{get, post};
use crate::page::Page;
use crate::support::causal;
use causal_testkit::programs::{Jaeger, eventually};
use causal_testkit::statements::{Span, lines, script};
use serde_json::{Value, json};

const TITLE: &str = "lost-update: shop POST /a and POST /b, on items";

fn race(key: &str) -> String {
    let text = "A SELECT stock FROM items WHERE sku = $1
        B BEGIN
        B SELECT stock FROM items WHERE sku = $1
        B UPDATE items SET stock = 48, touched = now() WHERE sku = $1
        B COMMIT
        A UPDATE items SET stock = 47 WHERE sku = $1";
    let bind = |span: Span| match span.name.as_str() {
        "SELECT" | "UPDATE" => span.with("db.postgresql.values", json!([key])),
        _ => span,
    };
    lines(&Vec::from_iter(script("@opentelemetry/instrumentation-pg", text).into_iter().map(bind)))
}

#[test]
fn the_screen_shows_the_interleaving_and_the_fix() {
    let ran = causal(&["check"], &race("x"));
    let screen = "\
1 finding among 4 statements

lost-update: shop POST /a and POST /b, on items  (1 time)
  B read items (sku = 'x'), A set stock to 48, and B then stored 47 over that.
  Wall clocks suggest it: B's read began 81.0 ms before A's write could be seen, give or take 10.0 ms.
    A: POST /b                                     | B: POST /a
    trace 00000000000000000000000000000002         | trace 00000000000000000000000000000001
    -----------------------------------------------+-----------------------------------------------
                                                   | SELECT stock FROM items WHERE sku = 'x'
    SELECT stock FROM items WHERE sku = 'x'        |
    UPDATE items SET stock = 48, … WHERE sku = 'x' |
    COMMIT                                         |
                                                   | UPDATE items SET stock = 47 WHERE sku = 'x'
  Fix: Compute and test the value in the UPDATE, as in SET stock = stock + n, or read it FOR UPDATE in the write's transaction.
";
    assert_eq!((ran.status, &*ran.stdout), (1, screen));
}

#[test]
fn json_has_it_and_a_file_accepts_it_for_its_table_alone() {
    let rows = causal(&["check", "--json"], &race("x")).stdout;
    let row: Value = serde_json::from_str(rows.lines().next().unwrap()).unwrap();
    assert_eq!([&row["finding"], &row["table"], &row["group"]], ["lost-update", "items", TITLE]);
    assert_eq!(
        [&row["a"]["span_id"], &row["b"]["span_id"]],
        ["0000000000000002", "0000000000000001"]
    );
    let update = &row["statements"][2];
    assert_eq!(
        [&update["of"], &update["sql"]],
        ["a", "UPDATE items SET stock = 48, touched = now() WHERE sku = 'x'"]
    );

    let dir = tempfile::tempdir().unwrap();
    let file = dir.path().join("accepted");
    let check = ["check", "--accepted", file.to_str().unwrap()];
    causal(&[&check[..], &["--accept-new"]].concat(), &race("x")).ok();
    assert_eq!(std::fs::read_to_string(&file).unwrap(), format!("{TITLE}\n"));
    causal(&check, &race("y")).ok();
    assert_eq!(causal(&check, &race("x").replace("items", "lines")).status, 1);
}

#[test]
fn statements_without_values_alone_do_not_pass() {
    let error = causal(&["check"], &race("x").replace("db.postgresql.values", "other")).error();
    assert!(error.contains("nothing was checked") && error.contains("enhancedDatabaseReporting"));
}

const HOSTILE: &str = "\u{1b}[2J\u{202e}</script><img src=x>";

#[test]
fn values_stay_text_in_a_terminal() {
    for args in [&["check"][..], &["check", "--json"]] {
        let out = causal(args, &race(HOSTILE)).stdout;
        assert!(out.contains("\\u001b[2J") && !out.contains(['\u{1b}', '\u{202e}']), "{out}");
    }
}

#[test]
#[ignore = "needs Chromium and chromedriver"]
fn the_page_opens_on_its_statements() {
    let browser = Page::showing(&race(HOSTILE), &[]);
    let cells = browser.eval("[...document.querySelectorAll('#statements tr')].map((row) => [...row.cells].map((cell) => cell.textContent))");
    assert_eq!(cells[1], json!(["", format!("SELECT stock FROM items WHERE sku = '{HOSTILE}'")]));
    assert_eq!(cells[4], json!(["COMMIT", ""]));
    assert!(
        browser.text("#fix").contains("FOR UPDATE") && browser.text("#contents").contains(TITLE)
    );
    assert_eq!(browser.eval("document.querySelectorAll('img').length"), 0);
    browser.assert_no_errors();
}

#[test]
#[ignore = "needs Jaeger, which scripts/jaeger builds with Go"]
fn it_is_read_from_jaeger_and_marked_there() {
    let jaeger = Jaeger::start();
    post(&jaeger, &race("x"));
    let source = [
        "--jaeger",
        &jaeger.query,
        "--since",
        "2027-01-15T07:00:00Z",
        "--until",
        "2027-01-15T09:00:00Z",
    ];
    let ask = |args: &[&str]| causal(&[args, &source].concat(), "");
    assert_eq!(ask(&["check"]).stdout, causal(&["check"], &race("x")).stdout);
    ask(&["annotate", "--to", &jaeger.otlp]).ok();

    for (own, other) in [(1, 2), (2, 1)] {
        let marker = eventually("the marker", || {
            let trace = get(format!("{}/api/traces/{own:032x}?raw=true", jaeger.query));
            let mut spans = trace["data"][0]["spans"].as_array()?.iter();
            spans
                .find(|span| span["operationName"].as_str().unwrap().starts_with("lost update"))
                .cloned()
        });
        assert_eq!(marker["references"][1]["spanID"], format!("{other:016x}"));
        assert!(marker["tags"].to_string().contains("A: COMMIT\\nB: UPDATE items SET stock = 47"));
    }
}

#[test]
fn possible_findings_fail_only_when_asked_and_can_be_accepted() {
    let text = "A SELECT * FROM t WHERE id = 1\nB UPDATE t SET s = 'b' WHERE id = 1\nA UPDATE t SET s = 'a' WHERE id = 1";
    let renames = lines(&script("@opentelemetry/instrumentation-pg", text));
    causal(&["check"], &renames).ok();
    let ran = causal(&["check", "--fail-on", "possible"], &renames);
    assert!(
        ran.status == 1 && ran.stdout.contains("; 1 possible") && ran.stdout.contains("Fix: "),
        "{}",
        ran.stdout
    );

    let dir = tempfile::tempdir().unwrap();
    let file = dir.path().join("accepted");
    let check = ["check", "--fail-on", "possible", "--accepted", file.to_str().unwrap()];
    causal(&[&check[..], &["--accept-new"]].concat(), &renames).ok();
    assert!(causal(&check, &renames).ok().contains("besides 1 accepted"));
}

#[test]
fn possible_races_of_the_same_statements_are_one_entry_on_the_screen() {
    let edit = |(id, (pair, column)): (usize, ([char; 2], &str))| {
        let read = pair.map(|who| format!("{who} SELECT * FROM pages WHERE id = {id}\n"));
        let write =
            pair.map(|who| format!("{who} UPDATE pages SET {column} = '{who}' WHERE id = {id}\n"));
        read.concat() + &write.concat()
    };
    let edits = [(['A', 'B'], "title"), (['C', 'D'], "body"), (['E', 'F'], "title")];
    let input = lines(&script("pg", &String::from_iter((1..).zip(edits).map(edit))));
    let title = |a, b| format!("lost-update: shop POST /{a} and POST /{b}, on pages  (1 time)");

    let listed =
        format!("  {}, and 1 with the same cause\n  {}\n", title('a', 'b'), title('c', 'd'));
    let screen = causal(&["check"], &input).stdout;
    assert!(screen.contains(&listed), "{screen}");
    let in_full = format!("  Same cause: {}\n\n{}\n", title('e', 'f'), title('c', 'd'));
    let screen = causal(&["check", "--all"], &input).stdout;
    assert!(screen.contains(&in_full), "{screen}");
    assert_eq!(
        causal(&["check", "--json"], &input).stdout.matches(r#""kind":"possible""#).count(),
        3
    );
}
