//! The receiver in this process, and what it hands to its inbox.

use causal_cli::receiver::Receiver;
use opentelemetry_proto::tonic::collector::trace::v1::ExportTraceServiceRequest;
use opentelemetry_proto::tonic::collector::trace::v1::trace_service_client::TraceServiceClient;
use opentelemetry_proto::tonic::trace::v1::{ResourceSpans, ScopeSpans, Span};
use prost::Message;
use std::sync::{Arc, mpsc};

/// A receiver whose inbox holds `room` lines, with its URL and those lines.
async fn start(room: usize) -> (Receiver, String, mpsc::Receiver<Vec<u8>>) {
    let (sender, lines) = mpsc::sync_channel(room);
    let receiver = Receiver::new(Arc::new(move |line| sender.try_send(line).is_ok()));
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    tokio::spawn(receiver.clone().serve(listener, false));
    (receiver, url, lines)
}

fn request() -> ExportTraceServiceRequest {
    let span =
        Span { trace_id: vec![1; 16], span_id: vec![2; 8], name: "work".into(), ..Span::default() };
    let scope_spans = vec![ScopeSpans { spans: vec![span], ..ScopeSpans::default() }];
    ExportTraceServiceRequest {
        resource_spans: vec![ResourceSpans { scope_spans, ..ResourceSpans::default() }],
    }
}

async fn post(url: &str, kind: &str, body: Vec<u8>) -> reqwest::Response {
    let client = reqwest::Client::builder().no_proxy().build().unwrap();
    let request = client.post(format!("{url}/v1/traces")).header("content-type", kind);
    request.body(body).send().await.unwrap()
}

#[tokio::test]
async fn each_protocol_gives_one_line_with_the_same_spans() {
    let (receiver, url, lines) = start(3).await;
    let json = serde_json::to_vec_pretty(&request()).unwrap();
    assert_eq!(post(&url, "application/json", json).await.status(), 200);
    assert_eq!(post(&url, "application/x-protobuf", request().encode_to_vec()).await.status(), 200);
    TraceServiceClient::connect(url).await.unwrap().export(request()).await.unwrap();

    let parse = |line: Vec<u8>| {
        assert_eq!(line.iter().position(|&byte| byte == b'\n'), Some(line.len() - 1));
        serde_json::from_slice::<ExportTraceServiceRequest>(&line).unwrap()
    };
    assert_eq!(Vec::from_iter(lines.try_iter().map(parse)), vec![request(); 3]);
    assert!(receiver.refused().is_none());
}

#[tokio::test]
async fn a_full_inbox_tells_senders_to_come_back() {
    let (receiver, url, _lines) = start(0).await;
    let response = post(&url, "application/x-protobuf", request().encode_to_vec()).await;
    assert!(response.status() == 503 && response.headers()["retry-after"] == "1");
    let refusal = TraceServiceClient::connect(url).await.unwrap().export(request()).await;
    assert_eq!(refusal.unwrap_err().code(), tonic::Code::Unavailable);
    assert_eq!(receiver.refused().unwrap().exports, 2);
}
