//! The statuses of gRPC calls that end badly, as their clients and their spans have them.

use crate::channel::{Channel, GRPC, Service, read, soon, text};
use crate::support::{App, Proxy, Wire, attribute};
use h2::Reason;
use std::io::Write;
use std::time::Duration;

/// Stops the proxy, and returns each span's code and error.
fn codes(proxy: Proxy) -> Vec<String> {
    let spans = proxy.stop().1;
    assert!(spans.iter().all(|span| span["name"] == "shop.Cart/7"), "{spans:?}");
    let keys = ["rpc.response.status_code", "error.type"];
    spans.iter().map(|span| keys.map(|key| attribute(span, key).unwrap_or("-")).join(" ")).collect()
}

#[tokio::test(flavor = "multi_thread")]
async fn a_service_that_dies_or_is_silent_gives_unavailable() {
    let mut service = Service::new().await;
    let proxy = Proxy::start(service.1, &["--timeout", "1s"]);
    for side in [proxy.listen, proxy.outbound] {
        let channel = Channel::new(side, service.1).await;
        for dies in [true, false] {
            let (response, call) = (channel.call(GRPC).await, service.accept().await);
            if dies {
                call.connection.abort();
            }
            let response = soon(response).await.unwrap();
            assert!(response.status() == 200 && response.body().is_end_stream());
            assert_eq!(response.headers()["grpc-status"], "14");
        }

        let (response, mut call) = (channel.call(GRPC).await, service.accept().await);
        let _stream = call.begin(GRPC, "one");
        let mut body = soon(response).await.unwrap().into_body();
        assert_eq!(soon(body.data()).await.unwrap().unwrap(), "one");
        call.connection.abort();
        assert_eq!(read(&mut body).await.1.unwrap()["grpc-status"], "14");
    }
    assert_eq!(codes(proxy), ["UNAVAILABLE UNAVAILABLE"; 6]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_reset_has_the_code_that_the_client_makes_of_it() {
    let mut service = Service::new().await;
    let proxy = Proxy::start(service.1, &[]);
    let channel = Channel::new(proxy.listen, service.1).await;

    let response = channel.call(GRPC).await;
    service.accept().await.respond.send_reset(Reason::REFUSED_STREAM);
    soon(response).await.unwrap_err();

    let (response, mut call) = (channel.call(GRPC).await, service.accept().await);
    let (mut stream, mut body) =
        (call.begin(GRPC, "one"), soon(response).await.unwrap().into_body());
    stream.send_reset(Reason::INTERNAL_ERROR);
    assert_eq!(read(&mut body).await.1, Err(Reason::INTERNAL_ERROR));

    let (response, _call) = (channel.call(GRPC).await, service.accept().await);
    drop(response);
    assert_eq!(codes(proxy), ["UNAVAILABLE UNAVAILABLE", "INTERNAL INTERNAL", "CANCELLED -"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_stream_may_pause_for_longer_than_the_timeout() {
    let mut service = Service::new().await;
    let proxy = Proxy::start(service.1, &["--timeout", "1s"]);
    let channel = Channel::new(proxy.listen, service.1).await;
    let ((response, mut upload), mut call) = (channel.open(GRPC).await, service.accept().await);
    tokio::time::sleep(Duration::from_millis(1300)).await;
    upload.send_data("late".into(), true).unwrap();
    assert_eq!(read(call.request.body_mut()).await.0, "late");
    call.reply("stored");
    assert_eq!(text(response).await, "stored");
    assert_eq!(codes(proxy), ["OK -"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_stream_that_the_proxy_cuts_off_is_unavailable() {
    for (limit, is_stopped) in
        [(["--idle-timeout", "2s"], false), (["--drain-timeout", "100ms"], true)]
    {
        let mut service = Service::new().await;
        let proxy = Proxy::start(service.1, &limit);
        let channel = Channel::new(proxy.listen, service.1).await;
        let (response, mut call) = (channel.call(GRPC).await, service.accept().await);
        let mut stream = call.begin(GRPC, "one");
        let _body = soon(response).await.unwrap().into_body();
        if !is_stopped {
            let _ = soon(std::future::poll_fn(|cx| stream.poll_reset(cx))).await;
        }
        assert_eq!(codes(proxy), ["UNAVAILABLE UNAVAILABLE"], "{limit:?}");
    }
}

/// Bodies of gRPC-Web: each one's content type, and its span's code and error.
const WEB_BODIES: [(&str, &[u8], &str); 4] = [
    ("application/grpc-web+proto", b"\0\0\0\0\0\x80\0\0\0\x0fgrpc-status:0\r\n", "OK -"),
    ("application/grpc-web", b"\x80\0\0\0\x10grpc-status:13\r\n", "INTERNAL INTERNAL"),
    ("application/grpc-web-text", b"gAAAABBncnBjLXN0YXR1czoxMw0K", "INTERNAL INTERNAL"),
    ("application/grpc-web", b"\0\0\0\0\0", "UNKNOWN UNKNOWN"),
];

#[test]
fn grpc_web_has_the_status_in_its_body_however_http1_frames_that() {
    let app = App::new();
    let (proxy, mut expected) = (Proxy::start(app.1, &[]), Vec::new());
    for (side, origin) in proxy.sides(app.1) {
        for (kind, body, code) in WEB_BODIES {
            let chunks = body
                .chunks(4)
                .map(|it| [format!("{}\r\n", it.len()).as_bytes(), it, b"\r\n"].concat());
            let chunked = [chunks.collect::<Vec<_>>().concat(), b"0\r\n\r\n".to_vec()].concat();
            let length = format!("content-length: {}", body.len());
            for (framing, bytes, is_late) in [
                (&*length, body, false),
                (&*length, body, true),
                ("transfer-encoding: chunked", &chunked, false),
                ("transfer-encoding: chunked", &chunked, true),
            ] {
                let common = format!("content-type: {kind}\r\nconnection: close\r\n");
                let mut client =
                    Wire::to(side, &format!("POST {origin}/shop.Cart/7 HTTP/1.1\nhost: a\n"));
                client.0.get_mut().write_all(format!("{common}\r\n").as_bytes()).unwrap();
                let mut server = app.accept().0;
                let (early, late) = bytes.split_at(if is_late { 4 } else { bytes.len() });
                let head = format!("HTTP/1.1 200 OK\r\n{common}{framing}\r\n\r\n");
                server.0.get_mut().write_all(&[head.as_bytes(), early].concat()).unwrap();
                assert_eq!(client.status(), 200);
                server.0.get_mut().write_all(late).unwrap();
                std::io::copy(&mut client.0, &mut std::io::sink()).unwrap();
                expected.push(code);
            }
        }
    }
    assert_eq!(codes(proxy), expected);
}

#[tokio::test(flavor = "multi_thread")]
async fn grpc_web_has_the_status_in_its_body_in_http2() {
    let mut service = Service::new().await;
    let proxy = Proxy::start(service.1, &[]);
    let channel = Channel::new(proxy.listen, service.1).await;
    for (kind, body, _) in WEB_BODIES {
        let (response, mut call) = (channel.call(kind).await, service.accept().await);
        call.begin(kind, &body[..3]).send_data(body[3..].into(), true).unwrap();
        let mut reply = soon(response).await.unwrap().into_body();
        while soon(reply.data()).await.transpose().unwrap().is_some() {}
    }
    assert_eq!(codes(proxy), WEB_BODIES.map(|(.., code)| code));
}
