use causal_clock::Clock;
use causal_postgres::{Conversation, Recorder};
use opentelemetry::Context;
use opentelemetry::global::BoxedTracer;
use opentelemetry::trace::{Status, TracerProvider};
use opentelemetry_sdk::error::OTelSdkResult;
use opentelemetry_sdk::trace::{self, SdkTracerProvider, SpanData, SpanProcessor};
use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

/// Its attributes, its `name`, `start` and `end`, and any `status`.
pub type Span = BTreeMap<String, String>;

#[derive(Clone, Debug, Default)]
struct Spans(Arc<Mutex<Vec<Span>>>);

impl SpanProcessor for Spans {
    fn on_start(&self, _: &mut trace::Span, _: &Context) {}

    fn on_end(&self, data: SpanData) {
        let attributes =
            data.attributes.iter().map(|it| (it.key.to_string(), it.value.to_string()));
        let mut span: Span = attributes.collect();
        span.insert("name".into(), data.name.into());
        for (name, time) in [("start", data.start_time), ("end", data.end_time)] {
            let since = time.duration_since(std::time::UNIX_EPOCH).unwrap();
            span.insert(name.into(), format!("{:020}", since.as_micros()));
        }
        if let Status::Error { description } = data.status {
            span.insert("status".into(), description.into());
        }
        self.0.lock().unwrap().push(span);
    }

    fn force_flush(&self) -> OTelSdkResult {
        Ok(())
    }

    fn shutdown_with_timeout(&self, _: std::time::Duration) -> OTelSdkResult {
        Ok(())
    }
}

pub struct Transcript {
    pub conversation: Conversation,
    spans: Spans,
}

pub fn message(tag: u8, body: &[u8]) -> Vec<u8> {
    [&[tag][..], &(body.len() as u32 + 4).to_be_bytes(), body].concat()
}

fn values(values: &[&str]) -> Vec<u8> {
    let each = values.iter().map(|it| [&(it.len() as u32).to_be_bytes(), it.as_bytes()].concat());
    (values.len() as u16).to_be_bytes().into_iter().chain(each.flatten()).collect()
}

impl Transcript {
    pub fn plain() -> Self {
        Self::start(true, "")
    }

    pub fn hashed() -> Self {
        Self::start(false, "")
    }

    /// A zero byte ends each name and value of the startup parameters.
    pub fn start(is_plain: bool, parameters: &str) -> Self {
        let spans = Spans::default();
        let provider = SdkTracerProvider::builder().with_sampler(trace::Sampler::AlwaysOn);
        let provider = provider.with_span_processor(spans.clone()).build();
        let tracer = BoxedTracer::new(Box::new(provider.tracer("test")));
        let recorder = Recorder::new(Clock::new("relay"), tracer).unwrap().plain_values(is_plain);
        let startup = format!("user\0shop\0{parameters}\0");
        let conversation = Conversation::new(Arc::new(recorder), startup.as_bytes());
        let mut this = Self { conversation, spans };
        this.answer("Z I");
        this
    }

    pub fn send(&mut self, tag: u8, body: &[u8]) -> &mut Self {
        self.conversation.client_sent(&message(tag, body));
        self
    }

    pub fn query(&mut self, sql: &str) -> &mut Self {
        self.send(b'Q', format!("{sql}\0").as_bytes())
    }

    /// `Parse`, `Bind` and `Describe`.
    pub fn bind(&mut self, portal: &str, sql: &str, parameters: &[&str]) -> &mut Self {
        self.send(b'P', format!("\0{sql}\0\0\0").as_bytes());
        let names = format!("{portal}\0\0\0\0");
        self.send(b'B', &[names.as_bytes(), &values(parameters), b"\0\0"].concat());
        self.send(b'D', format!("P{portal}\0").as_bytes())
    }

    /// `Execute` and `Sync`.
    pub fn execute(&mut self, portal: &str, rows: u32) -> &mut Self {
        self.send(b'E', &[portal.as_bytes(), b"\0", &rows.to_be_bytes()].concat()).send(b'S', b"")
    }

    /// The server's messages, each a tag and what it says, with `; ` between them. `T` describes
    /// one column of a table. Returns what the client gets.
    pub fn answer(&mut self, messages: &str) -> Vec<u8> {
        let mut forwarded = Vec::new();
        for text in messages.split("; ") {
            let (tag, says) = (text.as_bytes()[0], text[1..].trim_start());
            let body = match tag {
                b'C' => format!("{says}\0").into(),
                b'D' => values(&says.split('|').collect::<Vec<_>>()),
                b'E' => format!("C{}\0M{}\0\0", &says[..5], says[5..].trim()).into(),
                b'T' => format!("\0\x01{says}\0\0\0\0\x09\0\x01\0\0\0\x19\0\0\0\0\0\0\0\0").into(),
                _ => says.into(),
            };
            self.conversation.server_sent(&message(tag, &body), &mut forwarded);
        }
        forwarded
    }

    /// Closes the connection, which must have been followed.
    pub fn spans(self) -> Vec<Span> {
        assert!(self.conversation.is_followed());
        self.close()
    }

    pub fn close(self) -> Vec<Span> {
        drop(self.conversation);
        self.spans.0.lock().unwrap().clone()
    }

    /// For each span, those that it has of the attributes whose names end so.
    pub fn facts(self, names: &[&str]) -> Vec<String> {
        let of_span = |span: &Span| {
            let value = |name: &&str| {
                let found = span.iter().find(|it| it.0.ends_with(&format!(".{name}")));
                span.get(*name).or(found.map(|it| it.1)).cloned()
            };
            names.iter().filter_map(value).collect::<Vec<_>>().join(" ")
        };
        self.spans().iter().map(of_span).collect()
    }
}
