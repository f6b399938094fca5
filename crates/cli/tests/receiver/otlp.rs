//! What OTLP's specification asks of a server.

use crate::support::{JSON, Listener, RACE, numbered, post};
use causal_testkit::statements::lines;
use opentelemetry_proto::tonic::collector::trace::v1::trace_service_client::TraceServiceClient;
use opentelemetry_proto::tonic::collector::trace::v1::{
    ExportTraceServiceRequest, ExportTraceServiceResponse,
};
use prost::Message;
use std::io::{Read, Write};
use tonic::codec::CompressionEncoding::Gzip;

const PROTOBUF: (&str, &str) = ("content-type", "application/x-protobuf");
const GZIP: (&str, &str) = ("content-encoding", "gzip");

fn race(number: u64) -> (String, ExportTraceServiceRequest) {
    let json = lines(&numbered(number, RACE));
    let request = serde_json::from_str(&json).unwrap();
    (json, request)
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut packed = Vec::new();
    flate2::read::GzEncoder::new(bytes, flate2::Compression::fast())
        .read_to_end(&mut packed)
        .unwrap();
    packed
}

fn grpc(port: u16, request: ExportTraceServiceRequest, compress: bool) -> Result<(), tonic::Code> {
    tokio::runtime::Runtime::new().unwrap().block_on(async {
        let client = TraceServiceClient::connect(format!("http://127.0.0.1:{port}")).await.unwrap();
        let mut client = if compress { client.send_compressed(Gzip) } else { client };
        client.export(request).await.map(drop).map_err(|status| status.code())
    })
}

#[test]
fn each_encoding_is_taken_and_answered_in_kind() {
    let mut listener = Listener::start("1h");
    let (port, pretty) =
        (listener.port, format!("{:#}", race(1).0.parse::<serde_json::Value>().unwrap()));
    let ok = |kind: &str, body: &[u8]| (format!("200 application/{kind}"), body.to_vec());
    assert_eq!(
        post(port, &[("content-type", "Application/JSON; charset=utf-8")], pretty.as_bytes()),
        ok("json", b"{}")
    );
    assert_eq!(post(port, &[JSON, GZIP], &gzip(race(2).0.as_bytes())), ok("json", b"{}"));
    assert_eq!(post(port, &[PROTOBUF], &race(3).1.encode_to_vec()), ok("x-protobuf", b""));
    assert_eq!(
        post(port, &[PROTOBUF, GZIP], &gzip(&race(4).1.encode_to_vec())),
        ok("x-protobuf", b"")
    );
    assert_eq!([grpc(port, race(5).1, false), grpc(port, race(6).1, true)], [Ok(()); 2]);
    assert_eq!(
        [post(port, &[JSON], b"{}"), post(port, &[PROTOBUF], b"")],
        [ok("json", b"{}"), ok("x-protobuf", b"")]
    );

    let mut request = race(7).1;
    let spans = &mut request.resource_spans[0].scope_spans[0].spans;
    spans.push(Default::default());
    let reply =
        ExportTraceServiceResponse::decode(&*post(port, &[PROTOBUF], &request.encode_to_vec()).1);
    assert_eq!(reply.unwrap().partial_success.unwrap().rejected_spans, 1);
    assert_eq!(listener.stop().len(), 14);
}

#[test]
fn a_bad_request_gets_its_status_and_a_reason() {
    let mut listener = Listener::start("1h");
    let (port, bad_id) = (listener.port, race(1).0.replace("\"spanId\":\"0", "\"spanId\":\"?"));
    let bomb = gzip(&vec![b' '; 21 << 20]);
    for (headers, body, status, reason) in [
        (&[JSON][..], &b"{\"resourceSpans\":"[..], "400 application/json", "EOF"),
        (&[JSON], bad_id.as_bytes(), "400 application/json", "the span id"),
        (&[PROTOBUF], b"\xff\xff", "400 application/x-protobuf", "decode"),
        (&[JSON, GZIP], b"not gzip at all", "400 application/json", "gzip"),
        (&[JSON, GZIP], &bomb, "413 application/json", "20 MiB"),
        (&[("content-type", "text/plain")], b"", "415 application/x-protobuf", "content type"),
        (&[JSON, ("content-encoding", "br")], b"", "415 application/json", "gzip"),
    ] {
        let (head, said) = post(port, headers, body);
        assert!(
            head == status && String::from_utf8_lossy(&said).contains(reason),
            "{head} {said:?}"
        );
    }

    let mut stream = std::net::TcpStream::connect(("127.0.0.1", port)).unwrap();
    write!(stream, "POST /v1/traces HTTP/1.1\r\ncontent-length: {}\r\n\r\n", (20 << 20) + 1)
        .unwrap();
    stream.write_all(&vec![0; (20 << 20) + 1]).unwrap();
    let mut head = [0; 12];
    stream.read_exact(&mut head).unwrap();
    assert_eq!(&head, b"HTTP/1.1 413");

    let mut large = race(2).1;
    large.resource_spans[0].schema_url = "x".repeat(21 << 20);
    assert_eq!(grpc(port, large, true), Err(tonic::Code::ResourceExhausted));
    assert_eq!(listener.stop(), [""; 0]);
}

#[test]
fn a_small_request_of_very_many_parts_is_refused() {
    let mut listener = Listener::start("1h");
    let nested = |tags: &[u8], parts: &[u8], count: usize| {
        tags.iter().rev().fold(parts.repeat(count), |inner, &tag| {
            let mut field = vec![tag];
            prost::encoding::encode_varint(inner.len() as u64, &mut field);
            [field, inner].concat()
        })
    };
    let spans = nested(&[0x0a, 0x12], b"\x12\0", 1 << 20);
    let attributes = nested(&[0x0a, 0x12, 0x12], b"\x4a\0", 1 << 21);
    let json = format!(r#"{{"resourceSpans":[{}{{}}]}}"#, "{},".repeat(1 << 21)).into_bytes();
    for (kind, body) in [(PROTOBUF, spans), (PROTOBUF, attributes), (JSON, json)] {
        let (head, said) = post(listener.port, &[kind], &body);
        assert!(
            head.starts_with("413") && String::from_utf8_lossy(&said).contains("smaller batches")
        );
    }
    let mut request = race(1).1;
    request.resource_spans[0].scope_spans[0].spans.resize(400_000, Default::default());
    assert_eq!(grpc(listener.port, request, false), Err(tonic::Code::ResourceExhausted));
    assert_eq!(listener.stop(), [""; 0]);
}

#[test]
fn it_pushes_back_when_it_is_behind() {
    // Its markers go to a collector that never answers, which holds its rounds up.
    let (stuck, [port]) = (
        std::net::TcpListener::bind("127.0.0.1:0").unwrap(),
        causal_testkit::programs::free_ports(),
    );
    let to = format!("http://{}", stuck.local_addr().unwrap());
    let mut command = crate::support::causal(&[
        "annotate",
        "--listen",
        &port.to_string(),
        "--window",
        "1s",
        "--to",
        &to,
    ]);
    let _listener = causal_testkit::programs::Program::listening(
        command.stderr(std::process::Stdio::null()),
        &[port],
    );
    post(port, &[JSON], race(1).0.as_bytes());
    let _held = stuck.accept().unwrap();

    let mut large = race(2).1;
    large.resource_spans[0].schema_url = "x".repeat(17 << 20);
    let replies = [(); 4].map(|()| post(port, &[PROTOBUF], &large.encode_to_vec()).0);
    assert_eq!(replies[2..], ["200 application/x-protobuf", "503 application/x-protobuf 1"]);
    assert_eq!(grpc(port, race(3).1, false), Err(tonic::Code::Unavailable));
}
