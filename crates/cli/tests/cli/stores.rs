//! Stand-ins for a Jaeger whose store cuts answers off in silence, and for servers in trouble.

use crate::support::causal;
use causal_testkit::fleet::{FLEET, Fleet, Span, lines};
use std::collections::{BTreeSet, HashMap};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use tiny_http::{Header, Response, Server};

const WINDOW: [&str; 4] = ["--since", "2027-01-15T07:00:00Z", "--until", "2027-01-15T09:00:00Z"];

/// `answer` gets the number of the request, its path and query, and its body.
pub fn serve(answer: impl Fn(usize, &str, String) -> (u16, String) + Send + 'static) -> String {
    let server = Server::http("127.0.0.1:0").unwrap();
    let url = format!("http://{}", server.server_addr());
    std::thread::spawn(move || {
        for (number, mut request) in server.incoming_requests().enumerate() {
            let body = std::io::read_to_string(request.as_reader()).unwrap();
            let (status, body) = answer(number, request.url(), body);
            let headers = ["Retry-After: 0", "Connection: close"]
                .map(|header| header.parse::<Header>().unwrap());
            let _ =
                request.respond(headers.into_iter().fold(
                    Response::from_string(body).with_status_code(status),
                    Response::with_header,
                ));
        }
    });
    url
}

/// Reads `rows` of an index with a row for each span, the newest first. It knows only the
/// newest Jaeger's names for the parameters.
pub fn search(spans: &[Span], url: &str, rows: fn(usize) -> usize) -> (u16, String) {
    let Some((_, query)) = url.split_once('?') else {
        return (200, r#"{"services":["service0"]}"#.into());
    };
    let query: HashMap<_, _> = form_urlencoded::parse(query.as_bytes()).collect();
    let [since, until] = ["query.startTimeMin", "query.startTimeMax"]
        .map(|key| query[key].parse::<jiff::Timestamp>().unwrap().as_microsecond());
    let depth: usize = query["query.searchDepth"].parse().unwrap();
    assert_eq!((&*query["query.serviceName"], &*query["query.rawTraces"]), ("service0", "true"));

    let mut index: Vec<_> = spans
        .iter()
        .map(|span| (span.wall_us(0) as i64, span.trace))
        .filter(|(time, _)| (since + 1..until).contains(time))
        .collect();
    // Jaeger's memory store goes by when a trace arrived, so one that began first comes last.
    let is_memory = rows(depth) == usize::MAX;
    index.sort_unstable_by_key(|&(time, trace)| (is_memory && trace != 1, time, trace));
    let mut traces = BTreeSet::new();
    for (_, trace) in index.into_iter().rev().take(rows(depth)) {
        if traces.len() < depth {
            traces.insert(trace);
        }
    }
    match lines(spans.iter().filter(|span| traces.contains(&span.trace))) {
        none if none.is_empty() => (404, r#"{"error":{"httpCode":404}}"#.into()),
        found => (200, found.lines().map(|line| format!("{{\"result\":{line}}}")).collect()),
    }
}

pub fn one_service() -> Vec<Span> {
    Fleet { spans: 600, services: 1, ..FLEET }.run()
}

#[test]
fn a_window_is_read_whole_from_a_store_that_cuts_pages_short() {
    let expected = causal(&["order"], &lines(&one_service())).ok();
    let (cassandra, own_limit): (fn(_) -> _, fn(_) -> _) = (|depth| 3 * depth, |_| 50);
    for (rows, page_size) in [(cassandra, "20"), (cassandra, "100"), (own_limit, "200")] {
        let spans = one_service();
        let url = serve(move |_, url, _| search(&spans, url, rows));
        let ran = causal(
            &[&["order", "--jaeger", &url, "--page-size", page_size], &WINDOW[..]].concat(),
            "",
        );
        assert!(ran.stderr.is_empty() && ran.ok() == expected, "{page_size}");
    }
}

#[test]
fn a_long_trace_is_fetched_a_few_times_however_large_the_window() {
    let (cassandra, memory): (fn(_) -> _, fn(_) -> _) = (|depth| 3 * depth, |_| usize::MAX);
    for (spans, in_long_trace, rows) in
        [(600, 1, cassandra), (6000, 1, cassandra), (6000, 2, cassandra), (6000, 3, memory)]
    {
        let mut spans = Fleet { spans, services: 1, ..FLEET }.run();
        for span in spans.iter_mut().filter(|span| span.trace % in_long_trace == 0) {
            span.trace = 1;
        }
        let (input, sent) = (lines(&spans), Arc::new(AtomicUsize::new(0)));
        let count = sent.clone();
        let url = serve(move |_, url, _| {
            let (status, body) = search(&spans, url, rows);
            count.fetch_add(body.len(), Relaxed);
            (status, body)
        });
        let ask = [&["order", "--jaeger", &url, "--page-size", "20"], &WINDOW[..]].concat();
        assert!(causal(&ask, "").ok() == causal(&["order"], &input).ok());
        let times = sent.load(Relaxed) as f64 / input.len() as f64;
        assert!(times < 4.0, "{times}");
    }
}

#[test]
fn reading_and_sending_are_tried_again() {
    let (spans, input) = (one_service(), lines(&one_service()));
    let trouble = |number| [429, 0, 503, 500].get(number).copied().filter(|&status| status > 0);
    let url = serve(move |number, url, _| {
        trouble(number)
            .map_or_else(|| search(&spans, url, |_| 9999), |status| (status, "busy".into()))
    });
    assert!(
        causal(&[&["order", "--jaeger", &url], &WINDOW[..]].concat(), "").ok()
            == causal(&["order"], &input).ok()
    );

    let taken = Arc::new(Mutex::new(String::new()));
    let kept = taken.clone();
    let url = serve(move |number, _, body| {
        kept.lock().unwrap().extend(trouble(number).is_none().then(|| body + "\n"));
        (trouble(number).unwrap_or(200), "{}".into())
    });
    causal(&["export", "--to", &url], &input).ok();
    assert!(*taken.lock().unwrap() == causal(&["export"], &input).ok());
}

#[test]
fn after_a_failure_it_says_what_was_sent() {
    let url =
        serve(|number, _, _| if number == 0 { (200, "{}".into()) } else { (400, "no".into()) });
    let error =
        causal(&["export", "--to", &url.replace("//", "//user:secret@")], &lines(&one_service()))
            .error();
    assert!(error.contains(&format!("256 of {} were sent", one_service().len())), "{error}");
    assert!(
        error.contains(&format!("{url} answered with status 400: no")) && !error.contains("secret")
    );
}
