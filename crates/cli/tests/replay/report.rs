//! The report, on the screen and from a kept recording.

use crate::damage::postgres;
use crate::support::*;
use axum::body::Body;
use axum::extract::State;
use axum::http::HeaderMap;
use axum::{Router, routing::post};
use causal_testkit::browser::Browser;
use causal_testkit::programs::free_ports;
use serde_json::{Value, json};
use std::path::Path;

const TITLE: &str = "lost-update: POST /orders, on items";
const TOKEN: &str = "a token of the caller";

async fn order(State(pool): State<Pool>, headers: HeaderMap) -> Result<(), Failed> {
    let token = headers["authorization"].to_str().unwrap().strip_prefix("Bearer ").unwrap();
    pool.sql(&format!("SELECT 1 FROM items WHERE '{token}' <> ''")).await?;
    let stock = pool.number("SELECT stock FROM items WHERE id = 1").await?;
    let (id, at) = (
        format!("a0eebc99-9c0b-4ef8-bb6d-{:012}", fastrand::u32(..)),
        format!("2024-01-01 00:00:00.{}", fastrand::u16(..)),
    );
    pool.sql(&format!("UPDATE items SET stock = {} WHERE '{id}' <> '{at}'", stock - 1))
        .await
        .map(drop)
}

async fn run_shop(url: &str, options: &[&str]) -> Ended {
    let run = Run::start(url, options);
    run.pool.sql("UPDATE items SET stock = 100").await.ok().unwrap();
    let app = run.serve(Router::new().route("/orders", post(order)).route("/gifts", post(order)));
    for line in ["POST /orders", "POST /gifts"] {
        let request = request(line)
            .header("authorization", format!("Bearer {TOKEN}"))
            .header("causal-test", "buys");
        assert_eq!(answer(&app, request.body(Body::empty()).unwrap()).await.0, 200);
    }
    run.end()
}

fn output(args: &[&str], file: &Path) -> String {
    String::from_utf8(causal(args).arg(file).output().unwrap().stdout).unwrap()
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn the_report_is_the_same_in_each_run_and_from_the_kept_file() {
    let (postgres, folder) = (postgres(ITEMS).await, tempfile::tempdir().unwrap());
    let kept = folder.path().join("kept.jsonl");
    let ended = run_shop(&postgres.url(), &["--keep", kept.to_str().unwrap()]).await;
    assert!(ended.stderr.contains("will be repeated, with any mail"));
    assert_eq!(ended.code, 1);
    let (before, rest) = ended.stdout.split_once("  Repeat: ").unwrap();
    let (command, after) = rest.split_once('\n').unwrap();
    assert_eq!(before, include_str!("programs/screen.txt"));
    assert!(command.starts_with(&format!(
        "causal run --replay --database {} --only '{TITLE}' -- sh",
        postgres.url()
    )));
    assert!(
        after.starts_with("\nReplayed 2 routes, as 3 pairs")
            && after.ends_with("  POST /gifts\n  POST /orders\n")
    );

    assert_eq!(run_shop(&postgres.url(), &[]).await.stdout, ended.stdout);
    assert_eq!(output(&["check"], &kept), ended.stdout);
    let page = output(&["view", "-o", "-"], &kept);
    assert!(page.contains(TITLE) && page.contains("items (id = 1) has stock = 98"));
    assert!(!std::fs::read_to_string(&kept).unwrap().contains(TOKEN));

    let only = run_shop(&postgres.url(), &["--json", "--only", TITLE]).await;
    assert_eq!(only.members("finding", "evidence"), ["confirmed"]);
    assert_eq!(only.members("replayed", "route"), ["POST /orders"]);

    let typo = run_shop(&postgres.url(), &["--only", "lost-update: POST /order, on items"]).await;
    assert!(typo.code == 2 && typo.stderr.contains("no test led to the routes"));
    let renamed =
        run_shop(&postgres.url(), &["--json", "--only", "duplicate: POST /orders, on items"]).await;
    assert_eq!(renamed.members("finding", "group"), [TITLE]);

    let accepted = folder.path().join("accepted.txt");
    std::fs::write(&accepted, TITLE).unwrap();
    let ended =
        run_shop(&postgres.url(), &["--json", "--accepted", accepted.to_str().unwrap()]).await;
    assert_eq!((ended.code, ended.members("accepted", "group")), (0, vec![TITLE.to_owned()]));
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn the_headline_says_if_nothing_was_replayed() {
    let postgres = postgres(ITEMS).await;
    let ended =
        run_shop(&postgres.url(), &["--skip-route", "/orders", "--skip-route", "/gifts"]).await;
    assert!(
        ended.stdout.lines().next().unwrap().ends_with("; nothing was replayed"),
        "{}",
        ended.stdout
    );
}

#[tokio::test]
#[ignore = "needs PostgreSQL, Chromium and chromedriver"]
async fn the_page_of_a_run_opens_on_the_rows_in_turn_beside_those_at_once() {
    let (postgres, folder) = (postgres(ITEMS).await, tempfile::tempdir().unwrap());
    let page = folder.path().join("page.html");
    let ended = run_shop(&postgres.url(), &["--page", page.to_str().unwrap()]).await;
    assert!(!ended.stdout.contains("--page") && ended.stderr.contains("It holds"));
    let html = std::fs::read_to_string(&page).unwrap();
    assert!(!html.contains(TOKEN) && !html.contains("a0eebc99"));

    let look = move || {
        let browser = Browser::open(&format!("file://{}", page.display()));
        browser.resize(1280, 620);
        assert_eq!(browser.text("#headline"), ended.stdout.lines().next().unwrap());
        assert_eq!(
            browser.text("#statements thead"),
            "A POST /ordersTest: buysB POST /ordersTest: buys"
        );
        let cells = browser.eval(
            "[...document.querySelectorAll('#outcomes td')].map((cell) =>
                [cell.lastChild.lastChild.textContent, cell.offsetTop, cell.getBoundingClientRect().bottom <= 620])",
        );
        let top = &cells[0][1];
        let rows = ["98", "99"]
            .map(|stock| json!([format!("items (id = 1) has stock = {stock}"), top, true]));
        assert_eq!(cells, json!(rows));
        assert_eq!(browser.text("#outcomes mark"), "items (id = 1) has stock = 99");
        browser.assert_no_errors();
    };
    tokio::task::spawn_blocking(look).await.unwrap();
}

#[tokio::test]
#[ignore = "needs PostgreSQL, and Jaeger, which scripts/jaeger builds with Go"]
async fn jaeger_shows_both_requests_stamped_and_linked() {
    let (postgres, kept) = (postgres(ITEMS).await, tempfile::NamedTempFile::new().unwrap());
    let ended =
        run_shop(&postgres.url(), &["--json", "--keep", kept.path().to_str().unwrap()]).await;
    let finding = &ended.rows("finding")[0];
    let jaeger = causal_testkit::programs::Jaeger::start();
    output(&["annotate", "--to", &jaeger.otlp], kept.path());

    for (own, other) in [("a", "b"), ("b", "a")] {
        let url =
            format!("{}/api/traces/{}", jaeger.query, finding[own]["trace_id"].as_str().unwrap());
        let agent = ureq::Agent::config_builder().proxy(None).build().new_agent();
        let marker = causal_testkit::programs::eventually("the marker", || {
            let trace: Value = serde_json::from_str(
                &agent.get(&url).call().ok()?.body_mut().read_to_string().ok()?,
            )
            .ok()?;
            let spans = trace["data"][0]["spans"].as_array()?;
            let request = spans.iter().find(|span| span["operationName"] == "POST /orders")?;
            assert!(request["tags"].to_string().contains("causal.stamps"));
            spans.iter().find(|span| span["tags"].to_string().contains("causal.finding")).cloned()
        });
        assert!(
            marker["references"].to_string().contains(finding[other]["span_id"].as_str().unwrap())
        );
        assert!(
            marker["tags"]
                .to_string()
                .contains("at once: A 200, B 200; items (id = 1) has stock = 99")
        );
    }
    let ids = ["a", "b"].map(|side| finding[side]["span_id"].as_str().unwrap());
    assert!(output(&["compare", ids[0], ids[1]], kept.path()).contains("overlap"));
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_command_that_fails_only_under_replay_runs_again_without() {
    for (ending, status) in [("test -e ran || ! touch ran", 0), ("false", 1)] {
        // No service is behind the front, but a request comes to it.
        let ([port, app], folder) = (free_ports(), tempfile::tempdir().unwrap());
        let script = format!(
            "curl -s --noproxy '*' 127.0.0.1:{port}; psql -c 'CREATE TABLE once ()' $DATABASE_URL || exit 7; {ending}"
        );
        let mut command =
            causal(&["run", "--replay", "--temporary-database", "--listen", &port.to_string()]);
        command.args(["--app", &format!("http://127.0.0.1:{app}"), "--keep", "kept"]);
        let ran = command.args(["--", "sh", "-c", &script]).current_dir(&folder).output().unwrap();
        let [screen, stderr] = [ran.stdout, ran.stderr].map(|it| String::from_utf8(it).unwrap());
        assert!(stderr.contains("failed under replay, with status 1"), "{stderr}");
        assert_eq!(ran.status.code(), Some(status), "{stderr}");
        assert_eq!(screen.contains("If a mock counts calls"), status == 0, "{screen}");
        assert_eq!(screen.contains("with and without replay"), status == 1, "{screen}");

        let why = causal(&["why", "kept"]).current_dir(&folder).output().unwrap();
        assert_eq!(why.status.code(), Some(2));
        assert!(String::from_utf8(why.stderr).unwrap().contains("and not the requests"));
    }
}
