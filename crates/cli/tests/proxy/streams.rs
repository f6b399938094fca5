//! HTTP/2 streams do not hold each other up, and none is lost, on either side.

use crate::channel::{Call, Channel, GRPC, Service, read, soon, text};
use crate::support::{App, Proxy, attribute};
use axum::http::{Request, Response};
use h2::Reason;
use std::future::poll_fn;
use std::time::Duration;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};

async fn ping(channel: &Channel, service: &mut Service) {
    let response = channel.call(GRPC).await;
    let mut call = service.accept().await;
    assert_eq!(read(call.request.body_mut()).await.0, "ping");
    call.reply("pong");
    assert_eq!(text(response).await, "pong");
}

#[tokio::test(flavor = "multi_thread")]
async fn readers_that_stall_at_either_end_hold_up_no_other_stream() {
    let mut service = Service::new().await;
    let proxy = Proxy::start(service.1, &[]);
    for side in [proxy.listen, proxy.outbound] {
        let (channel, mut stalled) = (Channel::new(side, service.1).await, Vec::new());
        for _ in 0..6 {
            let (response, mut upload) = channel.open(GRPC).await;
            upload.send_data(vec![b'u'; 4 << 20].into(), true).unwrap();
            let mut call = service.accept().await;
            call.reply(vec![b'd'; 4 << 20]);
            stalled.push((response, call));
        }
        for _ in 0..5 {
            tokio::time::sleep(Duration::from_millis(50)).await;
            ping(&channel, &mut service).await;
            ping(&Channel::new(side, service.1).await, &mut service).await;
        }
        let (response, mut call) = stalled.remove(0);
        assert_eq!(read(call.request.body_mut()).await.0.len(), 4 << 20);
        assert_eq!(text(response).await.len(), 4 << 20);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_services_stream_limit_is_not_shared() {
    let mut service = Service::on(TcpListener::bind("127.0.0.1:0").await.unwrap(), 3);
    let proxy = Proxy::start(service.1, &[]);
    for side in [proxy.listen, proxy.outbound] {
        let (channel, mut open) = (Channel::new(side, service.1).await, Vec::new());
        let watches = futures_util::future::join_all((0..9).map(|_| channel.call(GRPC))).await;
        for _ in &watches {
            open.push(service.accept().await);
        }
        ping(&Channel::new(side, service.1).await, &mut service).await;
    }
}

/// Takes a stream's headers, and says that it will process no stream.
async fn go_away(socket: &mut TcpStream) {
    socket.read_exact(&mut [0; 24]).await.unwrap();
    socket.write_all(&[0, 0, 0, 4, 0, 0, 0, 0, 0]).await.unwrap();
    let mut frame = [0; 9];
    while frame[3] != 1 {
        socket.read_exact(&mut frame).await.unwrap();
        socket
            .read_exact(&mut vec![0; u16::from_be_bytes([frame[1], frame[2]]).into()])
            .await
            .unwrap();
    }
    socket.write_all(&[0, 0, 8, 7, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0]).await.unwrap();
}

#[tokio::test(flavor = "multi_thread")]
async fn a_stream_that_goaway_left_out_is_sent_again_or_refused() {
    for (is_outbound, turned_away) in [(false, 1), (true, 2), (false, 64)] {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let app = listener.local_addr().unwrap();
        let proxy = Proxy::start(app, &[]);
        let channel =
            Channel::new(if is_outbound { proxy.outbound } else { proxy.listen }, app).await;
        let (response, mut gone) = (channel.call(GRPC).await, Vec::new());
        for at in 0..turned_away {
            gone.push(soon(listener.accept()).await.unwrap().0);
            soon(go_away(&mut gone[at])).await;
        }
        if turned_away == 64 {
            assert_eq!(soon(response).await.unwrap_err().reason(), Some(Reason::REFUSED_STREAM));
            continue;
        }
        let mut call = Service::on(listener, 100).accept().await;
        assert_eq!(read(call.request.body_mut()).await.0, "ping");
        call.reply("pong");
        assert_eq!(text(response).await, "pong");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn resets_pass_with_their_codes() {
    let mut service = Service::new().await;
    let proxy = Proxy::start(service.1, &[]);
    for side in [proxy.listen, proxy.outbound] {
        let channel = Channel::new(side, service.1).await;
        for reason in [Reason::REFUSED_STREAM, Reason::ENHANCE_YOUR_CALM] {
            let response = channel.call("text/plain").await;
            service.accept().await.respond.send_reset(reason);
            assert_eq!(soon(response).await.unwrap_err().reason(), Some(reason));
        }
        let (_response, mut upload) = channel.open(GRPC).await;
        let mut call = service.accept().await;
        upload.send_reset(Reason::CANCEL);
        assert_eq!(soon(poll_fn(|cx| call.respond.poll_reset(cx))).await.unwrap(), Reason::CANCEL);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_write_lasts_until_the_service_answers_though_its_client_has_a_504() {
    let mut service = Service::new().await;
    let proxy = Proxy::start(service.1, &["--timeout", "1s"]);
    let channel = Channel::new(proxy.listen, service.1).await;
    let (response, mut first) = (channel.call("text/plain").await, service.accept().await);
    assert_eq!(soon(response).await.unwrap().status(), 504);
    ping(&channel, &mut service).await;
    first.respond.send_response(Response::new(()), true).unwrap();
    let spans = proxy.stop().1;
    let statuses: Vec<_> =
        spans.iter().map(|it| attribute(it, "http.response.status_code")).collect();
    assert_eq!(statuses, [Some("200"), Some("504")]);
}

/// The service's next call, if one comes in the time that many would take.
async fn any_call(service: &mut Service) -> Option<Call> {
    tokio::time::timeout(Duration::from_millis(500), service.accept()).await.ok()
}

#[tokio::test(flavor = "multi_thread")]
async fn cancelled_writes_count_towards_the_limit_on_streams() {
    let mut service = Service::new().await;
    let proxy = Proxy::start(service.1, &[]);
    let (channel, mut calls) = (Channel::new(proxy.listen, service.1).await, Vec::new());
    for _ in 0..1024 {
        let (_response, mut upload) = channel.open("text/plain").await;
        upload.send_data("write".into(), true).unwrap();
        let mut call = service.accept().await;
        read(call.request.body_mut()).await.1.unwrap();
        upload.send_reset(Reason::CANCEL);
        calls.push(call);
    }
    let response = channel.call(GRPC).await;
    assert!(any_call(&mut service).await.is_none());
    calls[0].respond.send_response(Response::new(()), true).unwrap();
    service.accept().await.reply("pong");
    assert_eq!(text(response).await, "pong");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_write_whose_client_has_left_counts_towards_the_limit_on_connections() {
    let mut service = Service::new().await;
    let proxy = Proxy::start(service.1, &["--max-connections", "1"]);
    let socket = TcpStream::connect(proxy.listen).await.unwrap();
    let (mut sender, connection) = h2::client::handshake(socket).await.unwrap();
    let connection = tokio::spawn(connection);
    let _sent = sender.send_request(Request::post("http://a/").body(()).unwrap(), true).unwrap();
    let mut left = service.accept().await;
    connection.abort();

    let next = Channel::new(proxy.listen, service.1).await;
    let response = next.call(GRPC).await;
    assert!(any_call(&mut service).await.is_none());
    left.respond.send_response(Response::new(()), true).unwrap();
    service.accept().await.reply("pong");
    assert_eq!(text(response).await, "pong");
}

#[tokio::test(flavor = "multi_thread")]
async fn connect_is_tunnelled_with_a_protocol_or_without() {
    let (mut service, far) = (Service::new().await, App::new());
    let proxy = Proxy::start(service.1, &[]);

    let mut channel = Channel::new(proxy.listen, service.1).await;
    ping(&channel, &mut service).await;
    let protocol = h2::ext::Protocol::from_static("websocket");
    let request = Request::connect("http://a/chat").extension(protocol.clone()).body(()).unwrap();
    let (response, mut up) = channel.0.send_request(request, false).unwrap();
    let mut call = service.accept().await;
    assert_eq!(call.request.extensions().get(), Some(&protocol));
    call.reply("down");
    up.send_data("up".into(), true).unwrap();
    assert_eq!((&*text(response).await, &*read(call.request.body_mut()).await.0), ("down", "up"));

    let mut channel = Channel::new(proxy.outbound, far.1).await.0.ready().await.unwrap();
    let request = Request::connect(far.1.to_string()).body(()).unwrap();
    let (response, mut up) = channel.send_request(request, false).unwrap();
    up.send_data("up\r\n\r\n".into(), true).unwrap();
    let (mut server, head) = far.accept();
    assert_eq!((&*head[0], &*server.rest()), ("up", ""));
    server.send("down");
    drop(server);
    assert_eq!(text(response).await, "down");
}
