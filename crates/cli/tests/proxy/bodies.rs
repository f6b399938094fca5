//! Where the span of a response with a body ends.

use crate::support::{App, Proxy, Wire, attribute, header};
use causal_clock::{Clock, Stamp};
use serde_json::Value;

const CHUNKED: &str = "HTTP/1.1 200 OK\nconnection: close\ntransfer-encoding: chunked\n\n";

fn lamport(span: &Value, side: &str) -> u64 {
    attribute(span, &format!("causal.{side}.lamport")).unwrap().parse().unwrap()
}

#[test]
fn writes_that_stream_overlap_on_both_sides_and_the_service_sees_no_stamp() {
    let (app, far) = (App::new(), App::new());
    let (inner, outer) = (Proxy::start(far.1, &[]), Proxy::start(app.1, &[]));
    let put = format!("PUT http://{}/jobs/7 HTTP/1.1\nconnection: close\n\n", inner.listen);
    let streams = [(); 2].map(|()| {
        let (mut client, mut server) = (Wire::to(outer.outbound, &put), far.accept().0);
        server.send(CHUNKED);
        assert!(!client.head().concat().contains("causal-clock"));
        (client, server)
    });
    for (mut client, mut server) in streams {
        server.send("4\ndone\n0\n\n");
        assert_eq!(client.rest(), "4\r\ndone\r\n0\r\n\r\n");
    }

    let [calls, served] = [outer, inner].map(|proxy| {
        let mut spans = proxy.stop().1;
        spans.retain(|span| span["name"] == "PUT");
        assert!(spans.len() == 2 && lamport(&spans[1], "start") < lamport(&spans[0], "end"));
        spans
    });
    // The end stamp came in the trailers.
    assert!(calls.iter().zip(&served).all(|(call, s)| lamport(call, "end") > lamport(s, "end")));
    assert!(calls.iter().all(|call| attribute(call, "causal.end.from").is_some()));
}

#[test]
fn a_body_of_known_length_ends_at_its_headers_unless_it_takes_its_time() {
    let app = App::new();
    let proxy = Proxy::start(app.1, &[]);
    let get = format!("GET / HTTP/1.1\nhost: a\ncausal-clock: {}\n\n", Clock::new("caller").tick());
    let at_headers = [("body", ""), ("bo", "dy")].map(|(first, late)| {
        let (mut client, mut server) = (Wire::to(proxy.listen, &get), app.accept().0);
        server.send(&format!("HTTP/1.1 200 OK\nconnection: close\ncontent-length: 4\n\n{first}"));
        let stamp: Stamp = header(&client.head(), "causal-clock").unwrap().parse().unwrap();
        std::thread::sleep(std::time::Duration::from_millis(60));
        server.send(late);
        assert_eq!(client.take(4), "body");
        stamp.lamport()
    });
    let ends: Vec<u64> = proxy.stop().1.iter().map(|span| lamport(span, "end")).collect();
    assert_eq!(ends, [at_headers[0], at_headers[1] + 1]);
}

#[test]
fn a_chunked_body_that_comes_with_its_headers_ends_there() {
    let app = App::new();
    let proxy = Proxy::start(app.1, &[]);
    let stamp = Clock::new("caller").tick();
    let get = format!("GET / HTTP/1.1\nhost: a\nconnection: close\ncausal-clock: {stamp}\n\n");
    // A machine that stalls may split even one write, so any of a few will do.
    let at_headers = [(); 5].map(|()| {
        let (mut client, mut server) = (Wire::to(proxy.listen, &get), app.accept().0);
        server.send(&format!("{CHUNKED}4\nbody\n0\n\n"));
        let head = client.head();
        assert_eq!(header(&head, "content-length"), None);
        assert_eq!(client.rest(), "4\r\nbody\r\n0\r\n\r\n");
        header(&head, "causal-clock").unwrap().parse::<Stamp>().unwrap().lamport()
    });
    let spans = proxy.stop().1;
    assert!(spans.iter().zip(at_headers).any(|(span, sent)| lamport(span, "end") == sent));
}

#[test]
fn a_chunked_body_that_is_empty_or_long_arrives_whole() {
    let app = App::new();
    let proxy = Proxy::start(app.1, &[]);
    let url = format!("http://{}/", proxy.listen);
    for len in [0, 200_000] {
        let client = std::thread::spawn({
            let agent = ureq::Agent::config_builder()
                .proxy(None)
                .timeout_global(Some(std::time::Duration::from_secs(30)));
            let (agent, url) = (agent.build().new_agent(), url.clone());
            move || agent.get(url).call().unwrap().body_mut().read_to_string().unwrap()
        });
        let text = "x".repeat(len);
        let chunk = if len == 0 { String::new() } else { format!("{len:x}\n{text}\n") };
        app.accept().0.send(&format!("{CHUNKED}{chunk}0\n\n"));
        assert!(client.join().unwrap() == text, "{len}");
    }
}
