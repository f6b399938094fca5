//! The diagram.

use super::{ENTER, Page};
use crate::support::{HOSTILE, causal};
use causal_testkit::fleet::{FLEET, Fleet, Span, lines};
use causal_testkit::replicas::Replicas;
use serde_json::{Value, json};

impl Page {
    fn open_span(&self, span: &Span) {
        self.search(&format!("{:016X}", span.id));
        self.press(ENTER);
    }

    fn counts(&self) -> [usize; 5] {
        ["past", "future", "overlapping", "concurrent", "unknown"]
            .map(|id| self.text(&format!("#count-{id}")).parse().unwrap())
    }
}

fn true_counts(spans: &[Span], selected: &Span) -> [usize; 5] {
    ["before", "after", "overlapping", "concurrent", "unknown"]
        .map(|v| spans.iter().filter(|s| s.verdict(selected) == v).count())
}

#[test]
#[ignore = "needs Chromium and chromedriver"]
fn every_control_works() {
    let spans = Fleet { direct: true, restarts: false, ..FLEET }.run();
    let browser =
        Page::showing(&lines(&spans), &["--jaeger-ui", "http://alice:hunter2@jaeger.test/ui/"]);
    let span = &spans[150];

    browser.click("#causal-time");
    browser.open_span(span);
    assert_eq!(browser.text("#search-status"), "1 of 1");
    browser.click_canvas(20.0, 10.0);
    assert_eq!(browser.text("#selection"), "");
    browser.click_bar(span.id);
    assert_eq!(browser.counts(), true_counts(&spans, span));
    let link = format!("http://jaeger.test/ui/trace/{:032x}?uiFind={:016x}", span.trace, span.id);
    assert_eq!(browser.eval("document.querySelector('.jaeger').href"), link);

    // The past, the future and the concurrent are each on the canvas in their colour.
    browser.click("#fit");
    let colours = "new Set(new Uint32Array(canvas.getContext('2d').getImageData(0, 0, canvas.width, canvas.height).data.buffer))";
    let painted = browser.eval(&format!(
        "[0xffb27200, 0xff739e00, 0xff009fe6].map((colour) => {colours}.has(colour))"
    ));
    assert_eq!(painted, json!([true, true, true]));

    let backwards = "arrows().filter(({ from, to }) => to[0] < from[0]).length";
    assert_eq!(browser.eval(backwards), 0);
    browser.click("#wall-time");
    browser.click("#fit");
    assert!(browser.eval(backwards).as_u64() > Some(0));
    browser.click("#causal-time");

    let lane = browser.eval(&format!("data.lanes.indexOf('{}') + 1", span.node));
    browser.open_span(span);
    assert!(browser.bar(span.id).is_object());
    browser.click("#toolbar summary");
    browser.click(&format!("#lanes label:nth-child({lane}) input"));
    assert!(browser.bar(span.id).is_null());
    browser.click("#toolbar summary");

    let findings = causal(&["races", "--json"], &lines(&spans))
        .rows()
        .into_iter()
        .filter(|row| row["a"].is_object())
        .collect::<Vec<_>>();
    for (button, at) in [
        ("#next-race", 0),
        ("#next-race", 1),
        ("#previous-race", 0),
        ("#previous-race", findings.len() - 1),
    ] {
        browser.click(button);
        assert_eq!(browser.text("#race-status"), format!("{} of {}", at + 1, findings.len()));
        assert!(["a", "b"].iter().all(|side| {
            browser.text("#requests").contains(findings[at][side]["span_id"].as_str().unwrap())
        }));
    }
    browser.assert_no_errors();
}

#[test]
#[ignore = "needs Chromium and chromedriver"]
fn the_pages_rules_give_the_librarys_verdict_on_every_pair() {
    let all = Fleet { spans: 900, nodes: 30, budget: 256, ..FLEET }.run();
    let as_log_line = |span: &Span| {
        let stamp = &span.stamps[0];
        let vector: Value = serde_json::from_str(&stamp.vector_json()).unwrap();
        let line = json!({
            "causal.node": span.node, "causal.counter": stamp.counter(), "causal.lamport": stamp.lamport(),
            "causal.time": stamp.time(), "causal.vector": vector, "causal.horizon": stamp.horizon(),
        });
        format!("{line}\n")
    };
    let damage = |span: &Span| match (span.id >> 8) % 16 {
        0 | 1 => lines([span]).replace("causal.", "other."),
        2 => lines([span]).replace("url.path", "causal.rejected"),
        3 => lines([span]).replace(
            &format!("lamport\",\"value\":{{\"intValue\":\"{}\"", span.stamps[1].lamport()),
            "lamport\",\"value\":{\"intValue\":\"1\"",
        ),
        4 => as_log_line(span),
        _ => lines([span]),
    };
    let input: String = all.iter().filter(|span| span.trace % 3 == 0).map(damage).collect();
    let mut reader = causal_analysis::Reader::new();
    reader.read("spans", input.as_bytes()).unwrap();
    let (graph, browser) = (reader.finish().unwrap(), Page::showing(&input, &[]));
    let log_lines =
        graph.events().filter(|event| event.span().is_none()).map(causal_analysis::Subject::from);
    let items: Vec<_> = graph.spans().map(Into::into).chain(log_lines).collect();
    assert!(
        items.len() > graph.spans().len()
            && graph.events().any(|event| event.is_contradicted())
            && graph.spans().any(|span| span.refused_a_stamp())
    );

    let (relations, mut seen) =
        (browser.eval("items.map((_, index) => relate(index))"), std::collections::BTreeSet::new());
    for (selected, relations) in items.iter().zip(relations.as_array().unwrap()) {
        for (item, relation) in items.iter().zip(relations.as_array().unwrap()) {
            let verdict = graph.compare(*item, *selected).verdict.to_string();
            let expected = [("before", "past"), ("after", "future"), ("same", "selected")]
                .into_iter()
                .find(|(name, _)| *name == verdict);
            assert_eq!(
                relation,
                expected.map_or(&*verdict, |(_, relation)| relation),
                "{item} against {selected}"
            );
            seen.insert(verdict);
        }
    }
    assert_eq!(seen.len(), 6);
    browser.assert_no_errors();
}

#[test]
#[ignore = "needs Chromium and chromedriver"]
fn it_opens_on_the_worst_finding_among_thousands_of_spans() {
    let input = lines(
        &Replicas { rounds: 200, with_cookies: 5, gateway: true, ..crate::check::BLOG }.run().spans,
    );
    let rows: Vec<Value> = causal(&["check", "--json"], &input)
        .stdout
        .lines()
        .map(|row| serde_json::from_str(row).unwrap())
        .collect();
    let browser = Page::showing(&input, &[]);
    assert!(browser.eval("items.length").as_u64() > Some(5000));
    let shows = |finding: &Value| {
        let marked = browser.eval("current.entry.cases[current.nth].requests.filter(({ span }) => barOf(span)?.width > 3).map(({ span }) => items[span].id)");
        let spans: Vec<&Value> =
            ["read", "a", "b"].iter().filter_map(|side| finding[side].get("span_id")).collect();
        assert_eq!(marked, json!(spans));
        assert!(finding["text"].as_str().unwrap().starts_with(&browser.text("#what")));
        assert!(
            browser
                .eval("[...view.story.values()].map((part) => part.label)")
                .as_array()
                .unwrap()
                .contains(&json!("came just before"))
        );
    };
    shows(&rows[0]);
    browser.click("#occurrences li:nth-child(3) a");
    shows(&rows[2]);

    let stale = rows.iter().find(|row| row["finding"] == "stale-write").unwrap();
    let place = browser
        .eval(&format!("entries.findIndex((entry) => entry.title === {}) + 1", stale["group"]));
    browser.click(&format!("#contents .finding li:nth-child({place}) a"));
    shows(stale);
    browser.assert_no_errors();
}

#[test]
#[ignore = "needs Chromium and chromedriver"]
fn a_search_of_fifty_thousand_events_gives_way_to_the_next_key() {
    let spans = Fleet { spans: 25_000, nodes: 12, direct: true, restarts: false, ..FLEET }.run();
    let browser = Page::showing(&lines(&spans), &[]);
    assert!(browser.eval("events.length").as_u64() >= Some(50_000));

    // With a clock that says that each slice is used up at once, other tasks run all through a search.
    let progress = browser.eval(
        "new Promise((resolve) => {
            const now = performance.now;
            let clock = 0;
            performance.now = () => (clock += 1000);
            byId('search').value = 'serve';
            byId('search').dispatchEvent(new Event('input'));
            const atOnce = search.spans.length;
            const look = () => {
                if (search.spans.length === 0) return setTimeout(look);
                performance.now = now;
                resolve([atOnce, search.spans.length]);
            };
            look();
        })",
    );
    assert!(progress[0] == 0 && progress[1].as_u64() < Some(1000), "{progress}");

    browser.open_span(&spans[20_000]);
    assert_eq!(browser.text("#search-status"), "1 of 1");
    assert_eq!(browser.counts(), true_counts(&spans, &spans[20_000]));
    browser.assert_no_errors();
}

#[test]
#[ignore = "needs Chromium and chromedriver"]
fn span_text_stays_text_and_a_node_without_events_is_drawn() {
    let spans = FLEET.run();
    let ghost = "<b>ghost</b> {\"<b>ghost</b>\":1,\"only-named\":3}\nline\n";
    let dir = tempfile::tempdir().unwrap();
    std::fs::write(dir.path().join("<b>&log"), ghost).unwrap();
    let input = lines(&spans).replace("\"serve\"", HOSTILE).replace("\"/things/0\"", HOSTILE);
    let browser = Page::showing(&input, &["-", dir.path().join("<b>&log").to_str().unwrap()]);

    assert!(
        browser.text("#lanes").contains("<b>ghost</b>")
            && browser.text("#lanes").contains("only-named")
    );
    browser.press("?");
    browser.click("#causal-time");
    browser.click("#fit");
    assert_eq!(browser.eval("arrows().filter((arrow) => arrow.hollow).length"), 1);
    browser.click("#next-race");
    browser.click("#requests a");
    let hostile: String = serde_json::from_str(HOSTILE).unwrap();
    assert!(browser.text("#selection").contains(&hostile));
    assert_eq!(
        browser.eval("[document.title.split(' ')[0], document.querySelectorAll('img, #lanes b, h1 b').length]"),
        json!(["<b>&log", 0])
    );
    browser.assert_no_errors();
}
