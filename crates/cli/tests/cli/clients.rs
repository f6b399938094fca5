//! The Jaeger client and the collector's, called in this process.

use crate::stores::{one_service, search, serve};
use causal_analysis::Reader;
use causal_cli::collector::{self, Refused};
use causal_cli::jaeger::Jaeger;
use causal_cli::web::{Server, Url, parse_header};
use std::io::Read;
use tiny_http::{Header, Response};

#[test]
fn a_window_is_read_whole_in_pages_and_an_unknown_service_is_named() {
    let spans = one_service();
    let expected = spans.len();
    let url = Url::parse(&serve(move |_, url, _| {
        if url.contains("serviceName=absent") {
            return (404, r#"{"error":{"httpCode":404}}"#.into());
        }
        search(&spans, url, |depth| 3 * depth)
    }));
    let [since, until] =
        ["2027-01-15T07:00:00Z", "2027-01-15T09:00:00Z"].map(|it| it.parse().unwrap());
    let (services, mut reader) = (["service0", "absent"].map(String::from), Reader::new());
    let url = url.unwrap();
    let warnings =
        Jaeger::new(&url, &[], 20).read_window(&services, (since, until), &mut reader, |_| {});
    assert_eq!(warnings.unwrap(), ["Jaeger knows no service `absent`"]);
    assert_eq!(reader.finish().unwrap().spans().len(), expected);
}

#[test]
fn a_missing_trace_is_told_from_a_wrong_port() {
    for (body, expected) in
        [(r#"{"error":{"httpCode":404}}"#, "has no trace"), ("not found", "usually 16686")]
    {
        let url = Url::parse(&serve(move |_, _, _| (404, body.into()))).unwrap();
        let error = Jaeger::new(&url, &[], 20).read_trace(7, &mut Reader::new()).unwrap_err();
        assert!(error.to_string().contains(expected), "{error}");
    }
}

#[test]
fn a_collector_is_tried_again_unless_it_refuses_for_good() {
    let url = serve(|number, _, _| ([503, 200, 400][number], "{}".into()));
    let url = Url::parse(&url).unwrap();
    let server = Server::new(&url, &[]);
    collector::send(&server, "{}").unwrap();
    assert!(collector::send(&server, "{}").unwrap_err().is::<Refused>());
}

/// Answers with the request's `Authorization` lines, packed, and a redirect that must not be followed.
fn echo_authorization() -> String {
    let server = tiny_http::Server::http("127.0.0.1:0").unwrap();
    let address = server.server_addr().to_string();
    std::thread::spawn(move || {
        for request in server.incoming_requests() {
            let lines = request.headers().iter().filter(|it| it.field.equiv("authorization"));
            let (text, mut packed) =
                (String::from_iter(lines.map(|it| it.value.as_str())), Vec::new());
            flate2::read::GzEncoder::new(text.as_bytes(), Default::default())
                .read_to_end(&mut packed)
                .unwrap();
            let headers =
                ["Content-Encoding: gzip", "Location: /"].map(|it| it.parse::<Header>().unwrap());
            let response = Response::from_data(packed).with_status_code(307);
            request.respond(headers.into_iter().fold(response, Response::with_header)).unwrap();
        }
    });
    address
}

#[test]
fn credentials_are_sent_once_and_never_shown() {
    let url = Url::parse(&format!("http://me:hunter2@{}", echo_authorization())).unwrap();
    let token = [parse_header("Authorization: Bearer hunter3").unwrap()];
    for (headers, expected) in [(&[][..], "Basic bWU6aHVudGVyMg=="), (&token, "Bearer hunter3")] {
        let server = Server::new(&url, headers);
        let reply = server.call("/", None, |_| false).unwrap();
        assert_eq!((reply.status, &*reply.body), (307, expected.as_bytes()));
        assert!(!format!("{server:?}").contains("hunter"));
    }
}
