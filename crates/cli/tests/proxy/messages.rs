//! What RFC 9110 and RFC 9112 have a proxy pass, mend, add and refuse.

use crate::support::{App, OK, Proxy, Wire, header};

/// Less the lines that the proxy adds to every message.
fn as_sent(head: &[String]) -> String {
    let added =
        ["via: 1.", "traceparent:", "x-forwarded-for:", "date:", "te: tr", "connection: te"];
    let lines = head.iter().filter(|line| !added.iter().any(|start| line.starts_with(start)));
    lines.map(|line| format!("{line}\n")).collect()
}

#[test]
fn requests_pass_as_they_were_sent_or_are_mended() {
    let app = App::new();
    let proxy = Proxy::start(app.1, &[]);
    let many = format!("GET / HTTP/1.1\nHost: a\n{}", "X: y\n".repeat(500));
    for (sent, mended) in [
        ("GET / HTTP/1.1\nb: 1\nHOST: a\nSOAPAction: \nB: 2\nx: é\nb: 3\n", None),
        ("get /a//../<b>`?c=\"{d}\"|%zz&é HTTP/1.1\nHost: a\n", None),
        ("OPTIONS * HTTP/1.1\nHost: \n", None),
        ("GET / HTTP/1.1\nHost: a\nMax-Forwards: 0\nForwarded: for=\"[::1]\"\n", None),
        ("POST / HTTP/1.1\nHost: a\n", None),
        ("GET / HTTP/1.1\nHost: a\nContent-Length: 0\n", None),
        (&many, None),
        ("\nGET / HTTP/1.0\nHost:a \n", Some("GET / HTTP/1.1\nHost: a\n")),
        ("GET http://me@b:1?c HTTP/1.1\nHost: a\n", Some("GET /?c HTTP/1.1\nHost: b:1\n")),
        ("OPTIONS http://b HTTP/1.1\nHost: b\n", Some("OPTIONS * HTTP/1.1\nHost: b\n")),
        (
            "TRACE / HTTP/1.1\nHost: a\nMax-Forwards: 3\n",
            Some("TRACE / HTTP/1.1\nHost: a\nMax-Forwards: 2\n"),
        ),
        (
            "PUT / HTTP/1.1\nHost: a\nContent-Length: 1, 1\nContent-Length: 1\n",
            Some("PUT / HTTP/1.1\nHost: a\nContent-Length: 1\n"),
        ),
        (
            "PUT / HTTP/1.1\nHost: a\nContent-Length: 1\nTransfer-Encoding: Chunked,\nTransfer-Encoding:\n",
            Some("PUT / HTTP/1.1\nHost: a\nTransfer-Encoding: chunked\n"),
        ),
        (
            "PUT / HTTP/1.1\nHost: a\nConnection: host, content-length\nConnection: X\nx: 1\nContent-Length: 1\n",
            Some("PUT / HTTP/1.1\nHost: a\nContent-Length: 1\n"),
        ),
    ] {
        let [seen, _] = app.exchange(proxy.listen, &format!("{sent}\n"), OK);
        assert_eq!(as_sent(&seen), mended.unwrap_or(sent));
    }
}

#[test]
fn requests_that_can_be_read_in_two_ways_are_refused_and_go_no_further() {
    let app = App::new();
    let proxy = Proxy::start(app.1, &[]);
    let long = format!("GET /{} HTTP/1.1\nhost: a\n", "a".repeat(70_000));
    for (request, status, why) in [
        ("GET / HTTP/1.1\n", 400, "no Host"),
        ("GET / HTTP/1.1\nhost: a\nhost: b\n", 400, "more than one Host"),
        ("GET / HTTP/1.1\nhost: a b\n", 400, "Host is not valid"),
        ("GET / HTTP/1.1\nhost: a:b:<c>\n", 400, "Host is not valid"),
        ("GET / HTTP/1.1\nhost: [::1\n", 400, "Host is not valid"),
        ("GET http://a:b/ HTTP/1.1\n", 400, "host or port"),
        ("POST * HTTP/1.1\nhost: a\n", 400, "target"),
        ("PUT / HTTP/1.1\nhost: a\ntransfer-encoding: \"a, chunked\n", 400, "malformed"),
        ("PUT / HTTP/1.1\nhost: a\ntransfer-encoding: gzip, chunked\n", 400, "is chunked"),
        ("GET a HTTP/1.1\nhost: a\n", 400, "target"),
        ("GET /a b HTTP/1.1\nhost: a\n", 400, "request line"),
        ("GET / HTTP/1.1\nhost: a\nx : 1\n", 400, "header line"),
        ("GET / HTTP/1.1\nhost: a\nx: 1\n 2\n", 400, "header line"),
        ("GET / HTTP/1.1\nhost: a\nx: 1\r2\n", 400, "header line"),
        ("PUT / HTTP/1.1\nhost: a\ncontent-length: 1\ncontent-length: 2\n", 400, "Content-Length"),
        ("PUT / HTTP/1.1\nhost: a\ncontent-length: +1\n", 400, "Content-Length"),
        ("PUT / HTTP/1.1\nhost: a\ncontent-length: \n", 400, "Content-Length"),
        ("PUT / HTTP/1.1\nhost: a\ntransfer-encoding: chunked, gzip\n", 400, "end with chunked"),
        ("PUT / HTTP/1.1\nhost: a\ntransfer-encoding: chunked, chunked\n", 400, "end with chunked"),
        ("PUT / HTTP/1.0\ntransfer-encoding: chunked\n", 400, "HTTP/1.0"),
        (&long, 414, "too long"),
    ] {
        for side in [proxy.listen, proxy.outbound] {
            let mut client = Wire::to(side, &format!("{request}\nGET / HTTP/1.1\nhost: a\n\n"));
            let (got, rest) = (client.status(), client.rest());
            assert!(
                got == status && rest.contains(why) && rest.lines().count() == 1,
                "{request} {rest}"
            );
        }
    }
    assert_eq!(Wire::to(proxy.outbound, "GET http://127.0.0.1:65536/ HTTP/1.1\n\n").status(), 400);
    assert!(app.0.accept().is_err());

    for chunks in ["\n\n", "1\nab\n0\n\n", "-1\n", "10000000000000000\n", "0\nno colon\n\n"] {
        let mut client =
            Wire::to(proxy.listen, "PUT / HTTP/1.1\nhost: a\ntransfer-encoding: chunked\n\n");
        let mut server = app.accept().0;
        client.send(chunks);
        assert_eq!(client.status(), 400, "{chunks}");
        assert!(!server.rest().contains("0\r\n"), "{chunks}");
    }
}

#[test]
fn responses_pass_as_they_were_sent_or_are_mended() {
    let app = App::new();
    let proxy = Proxy::start(app.1, &[]);
    for (method, sent, mended) in [
        ("GET", "200 Très bien\nSet-Cookie: a\nX-ID: 1\nset-cookie: b\nContent-Length: 0\n", None),
        ("GET", "799 \nContent-Length: 0\nDate: then\n", None),
        ("HEAD", "200 OK\nContent-Length: 7\n", None),
        ("HEAD", "200 OK\nTransfer-Encoding: chunked\n", None),
        ("HEAD", "200 OK\n", None),
        ("GET", "304 Not Modified\nContent-Length: 7\n", None),
        ("GET", "204 No Content\nContent-Length: 7\n", Some("204 No Content\n")),
        (
            "GET",
            "204\nX-Old : 1\nX-Long: a\n\t b\nnonsense\n",
            Some("204 \nX-Old: 1\nX-Long: a b\n"),
        ),
        ("GET", "426 No\nUpgrade: TLS/1.3\nConnection: Upgrade\nContent-Length: 0\n", None),
        ("GET", "200 OK\nContent-Length: 0, 0\n", Some("200 OK\nContent-Length: 0\n")),
        (
            "GET",
            "200 OK\nContent-Length: 1\nTransfer-Encoding: chunked\n",
            Some("200 OK\nTransfer-Encoding: chunked\n"),
        ),
    ] {
        for (side, start) in proxy.sides(app.1) {
            let request = format!("{method} {start}/ HTTP/1.1\nhost: a\n\n");
            let (mut client, mut server) = (Wire::to(side, &request), app.accept().0);
            server.send(&format!("HTTP/1.1 {sent}\n"));
            let seen = client.head();
            assert_eq!(as_sent(&seen), format!("HTTP/1.1 {}", mended.unwrap_or(sent)));
            assert_eq!(header(&seen, "date").is_some(), !sent.contains("Date"));
            assert_eq!(header(&seen, "via").is_some(), side == proxy.outbound);
        }
    }
    for sent in [
        "HTTP/1.1 200 OK\ncontent-length: 1\ncontent-length: 2\n\n",
        "HTTP/1.1 101 Switching Protocols\nupgrade: a\n\n",
        "SSH-2.0\n",
    ] {
        let [_, seen] = app.exchange(proxy.listen, "GET / HTTP/1.1\nhost: a\n\n", sent);
        assert_eq!(seen[0], "HTTP/1.1 502 Bad Gateway");
    }
}

#[test]
fn trailers_pass_undeclared_and_unasked_for() {
    let app = App::new();
    let proxy = Proxy::start(app.1, &[]);
    let message =
        "connection: x-hop\ntransfer-encoding: chunked\n\n1;a=b\nx\n0\nX-Sum: 1\nx-hop: 1\n\n";
    let passed = "1\r\nx\r\n0\r\nX-Sum: 1\r\n\r\n";
    let mut client = Wire::to(proxy.listen, &format!("PUT / HTTP/1.1\nhost: a\n{message}"));
    let mut server = app.accept().0;
    assert_eq!(server.take(passed.len() as u64), passed);
    server.send(&format!("HTTP/1.1 200 OK\n{message}"));
    assert_eq!((client.status(), &*client.take(passed.len() as u64)), (200, passed));
}

#[test]
fn an_http_1_0_client_gets_no_chunks_and_no_interim_response() {
    let app = App::new();
    let proxy = Proxy::start(app.1, &[]);
    let get = "GET / HTTP/1.0\nconnection: keep-alive\n\n";
    let (mut client, (mut server, head)) = (Wire::to(proxy.listen, get), app.accept());
    assert!(header(&head, "via").unwrap().starts_with("1.0 ") && header(&head, "host").is_some());
    server.send("HTTP/1.1 100 Continue\n\nHTTP/1.1 200 OK\ncontent-length: 0\n\n");
    assert_eq!(
        as_sent(&client.head()),
        "HTTP/1.1 200 OK\ncontent-length: 0\nconnection: keep-alive\n"
    );
    client.send(get);
    server.head();
    server.send("HTTP/1.1 200 OK\ntransfer-encoding: chunked\n\n2\nok\n0\nsum: 1\n\n");
    assert_eq!(as_sent(&client.head()), "HTTP/1.1 200 OK\nconnection: close\n");
    assert_eq!(client.rest(), "ok");
}

#[test]
fn the_proxy_answers_a_request_that_may_go_no_further() {
    let app = App::new();
    let proxy = Proxy::start(app.1, &[]);
    for (side, start) in proxy.sides(app.1) {
        let rest = format!("{start}/ HTTP/1.1\nhost: a\nmax-forwards: 0\ncookie: secret\n");
        let mut client =
            Wire::to(side, &format!("OPTIONS {rest}\nTRACE {rest}connection: close\n\n"));
        assert_eq!([client.status(), client.status()], [200, 200]);
        let reflected = client.rest();
        assert!(reflected.contains("max-forwards: 0") && !reflected.contains("secret"));
    }
    assert!(app.0.accept().is_err());
}
