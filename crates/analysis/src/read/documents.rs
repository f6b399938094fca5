//! Telling one kind of JSON document from another.

use super::otlp::{Problem, ResourceSpans, Warning};
use super::{Reader, jaeger, text, zipkin};
use serde::Deserialize;
use serde_json::Value;
use serde_json::value::RawValue;

/// Counts of a file's documents.
#[derive(Default)]
pub(super) struct Tally {
    /// Those that were understood, and how many of them are log lines.
    pub known: usize,
    pub log_lines: usize,
    pub unknown: usize,
}

pub(super) enum Fault {
    /// The text ends inside a document, after `done` whole ones.
    Unfinished {
        line: usize,
        done: usize,
    },
    Damaged {
        line: usize,
        what: String,
    },
}

/// The members by which the formats are known. OTLP, which comes in bulk, is parsed at once.
#[derive(Deserialize)]
struct Document<'a> {
    #[serde(rename = "resourceSpans", borrow)]
    resource_spans: Option<Vec<ResourceSpans<'a>>>,
    #[serde(rename = "causal.node")]
    node: Option<&'a RawValue>,
    batches: Option<&'a RawValue>,
    #[serde(rename = "traceId")]
    zipkin_trace_id: Option<&'a RawValue>,
    id: Option<&'a RawValue>,
    trace: Option<&'a RawValue>,
    result: Option<&'a RawValue>,
    data: Option<&'a RawValue>,
    #[serde(rename = "traceID")]
    trace_id: Option<&'a RawValue>,
    error: Option<&'a RawValue>,
    errors: Option<&'a RawValue>,
}

/// A document, within the text that it was read from.
#[derive(Clone, Copy)]
struct Place<'a> {
    text: &'a str,
    whole: &'a str,
    first_line: usize,
}

impl<'a> Place<'a> {
    fn narrow(self, text: &'a str) -> Self {
        Self { text, ..self }
    }

    fn line(self) -> usize {
        let offset = self.text.as_ptr() as usize - self.whole.as_ptr() as usize;
        self.first_line + text::newlines(&self.whole.as_bytes()[..offset])
    }

    fn line_of(self, problem: &Problem) -> usize {
        let at = self.text.find(&format!("\"{}\"", problem.span_id)).unwrap_or(0);
        self.narrow(&self.text[at..]).line()
    }

    fn fault(self, error: &serde_json::Error, done: usize) -> Fault {
        if error.is_eof() {
            return Fault::Unfinished { line: self.line(), done };
        }
        let message = error.to_string();
        let what = match message.rsplit_once(" at line ").map_or(&*message, |(what, _)| what) {
            "recursion limit exceeded" => {
                "JSON nests more than 128 deep, which is the limit".to_owned()
            }
            what => format!("bad JSON: {}", &what[..what.floor_char_boundary(200)]),
        };
        Fault::Damaged { line: self.line() + error.line().max(1) - 1, what }
    }

    fn parse<T: Deserialize<'a>>(self) -> Result<T, Fault> {
        serde_json::from_str(self.text).map_err(|error| self.fault(&error, 0))
    }

    /// The first value of the text, and its own place.
    fn first<T: Deserialize<'a>>(self, done: usize) -> Result<(T, Self), Fault> {
        let mut stream = serde_json::Deserializer::from_str(self.text).into_iter();
        let value = stream.next().ok_or(Fault::Unfinished { line: self.first_line, done })?;
        Ok((
            value.map_err(|error| self.fault(&error, done))?,
            self.narrow(&self.text[..stream.byte_offset()]),
        ))
    }
}

impl Reader {
    /// Reads the documents of `bytes`, which starts on `first_line`.
    pub(super) fn read_documents(
        &mut self,
        bytes: &[u8],
        first_line: usize,
        tally: &mut Tally,
    ) -> Result<(), Fault> {
        let whole = str::from_utf8(bytes).map_err(|error| {
            let line = first_line + text::newlines(&bytes[..error.valid_up_to()]);
            match error.error_len() {
                None => Fault::Unfinished { line, done: 0 },
                Some(_) => Fault::Damaged { line, what: text::UNDECODABLE.to_owned() },
            }
        })?;
        let mut rest = Place { text: whole, whole, first_line };
        for done in 0.. {
            let place = if rest.text.starts_with('[') {
                let (items, place): (Vec<&RawValue>, _) = rest.first(done)?;
                tally.known += usize::from(items.is_empty());
                items
                    .into_iter()
                    .try_for_each(|item| self.read_nested(place.narrow(item.get()), tally))?;
                place
            } else {
                let (document, place) = rest.first(done)?;
                self.read_document(document, place, tally)?;
                place
            };
            rest = rest.narrow(
                rest.text[place.text.len()..]
                    .trim_start_matches(|c: char| c.is_whitespace() || c == '\u{feff}'),
            );
            if rest.text.is_empty() {
                break;
            }
        }
        Ok(())
    }

    /// A document in an array or in an envelope, where no further envelope may be.
    fn read_nested(&mut self, place: Place<'_>, tally: &mut Tally) -> Result<(), Fault> {
        // Zipkin's search gives a list of traces, each a list of spans.
        if place.text.strip_prefix('[').is_some_and(|rest| rest.trim_start().starts_with('{')) {
            let items = place.parse::<Vec<&RawValue>>()?;
            return items
                .into_iter()
                .try_for_each(|item| self.read_object(place.narrow(item.get()), tally));
        }
        self.read_object(place, tally)
    }

    fn read_object(&mut self, place: Place<'_>, tally: &mut Tally) -> Result<(), Fault> {
        if !place.text.starts_with('{') {
            place.parse::<Value>()?;
            tally.unknown += 1;
            return Ok(());
        }
        let document = Document { result: None, trace: None, data: None, ..place.parse()? };
        self.read_document(document, place, tally)
    }

    fn read_document(
        &mut self,
        document: Document<'_>,
        place: Place<'_>,
        tally: &mut Tally,
    ) -> Result<(), Fault> {
        let damaged = |what| Fault::Damaged { line: place.line(), what };
        let located =
            |problem: Problem| Fault::Damaged { line: place.line_of(&problem), what: problem.what };
        let read = match document {
            Document { node: Some(_), .. } => {
                tally.log_lines += 1;
                self.add_log_line(&place.parse()?).map(|()| Vec::new()).map_err(damaged)
            }
            Document { resource_spans: Some(resources), .. } => {
                let original: Option<Value> =
                    self.keep_originals.then(|| place.parse()).transpose()?;
                let original = original.as_ref().map(|all| &all["resourceSpans"]);
                self.add_otlp(&resources, original).map_err(located)
            }
            Document { batches: Some(batches), .. }
                if batches.get().starts_with('[') && batches.get().contains("\"spans\"") =>
            {
                let batches = place.narrow(batches.get());
                let original: Option<Value> =
                    self.keep_originals.then(|| batches.parse()).transpose()?;
                self.add_otlp(&batches.parse::<Vec<_>>()?, original.as_ref()).map_err(located)
            }
            Document { trace_id: Some(_), .. } => jaeger::to_otlp(&place.parse()?)
                .and_then(|otlp| self.add_converted(&otlp))
                .map_err(located),
            Document { zipkin_trace_id: Some(_), id: Some(_), .. } if is_zipkin(place.text) => {
                let span = place.parse()?;
                if zipkin::has_time(&span) {
                    zipkin::to_otlp(&span)
                        .and_then(|otlp| self.add_converted(&otlp))
                        .map_err(located)
                } else {
                    let what = "this span has no timestamp, and was left out";
                    self.warn("spans with no timestamp", place.line(), what);
                    Ok(Vec::new())
                }
            }
            Document { result: Some(inner), .. }
            | Document { trace: Some(inner), .. }
            | Document { data: Some(inner), .. }
                if inner.get().starts_with('{') =>
            {
                return self.read_nested(place.narrow(inner.get()), tally);
            }
            Document { data: Some(data), errors, .. } if data.get().starts_with('[') => {
                if let Some(errors) =
                    errors.map(RawValue::get).filter(|errors| errors.contains('{'))
                {
                    let errors: Value = place.narrow(errors).parse()?;
                    self.warn(
                        "errors from Jaeger",
                        place.line(),
                        format_args!("Jaeger reported errors, so traces may be missing: {errors}"),
                    );
                }
                let traces: Vec<&RawValue> = place.narrow(data.get()).parse()?;
                tally.known += usize::from(traces.is_empty());
                return traces
                    .into_iter()
                    .try_for_each(|trace| self.read_nested(place.narrow(trace.get()), tally));
            }
            Document { error: Some(error), .. } if error.get().contains("\"httpCode\"") => {
                let error: Value = place.narrow(error.get()).parse()?;
                Err(damaged(format!("this is an error from Jaeger: {}", error["message"])))
            }
            _ => {
                // Parsing it whole holds it to the limit on nesting.
                place.parse::<Value>()?;
                tally.unknown += 1;
                return Ok(());
            }
        };
        for (kind, problem) in read? {
            let source = &self.source;
            self.warnings
                .add(kind, || format!("{source}:{}: {}", place.line_of(&problem), problem.what));
        }
        tally.known += 1;
        Ok(())
    }

    fn add_converted(&mut self, otlp: &Value) -> Result<Vec<Warning>, Problem> {
        let resources = Vec::<ResourceSpans<'_>>::deserialize(otlp)
            .map_err(|error| Problem { span_id: String::new(), what: error.to_string() })?;
        self.add_otlp(&resources, self.keep_originals.then_some(otlp))
    }
}

/// Other programs' log lines have a `traceId` and an `id` too.
fn is_zipkin(object: &str) -> bool {
    ["\"localEndpoint\"", "\"binaryAnnotations\""].iter().any(|member| object.contains(member))
        || serde_json::from_str::<Value>(object)
            .is_ok_and(|span| span["timestamp"].is_u64() && span.get("name").is_some())
}
