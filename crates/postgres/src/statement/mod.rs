//! What the relay needs to know of a statement's text.

mod change;
mod redact;
mod token;

pub(crate) use change::{Argument, Change};
pub(crate) use redact::Secrecy;

use crate::kept::Kept;
use crate::mask::Mask;
use opentelemetry::trace::{SpanContext, SpanId, TraceFlags, TraceId, TraceState};
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, OnceLock};
use token::{Query, Token};

/// The column that is taken for the key of a result's rows.
pub(crate) struct KeyColumn {
    pub name: String,
    pub place: usize,
    pub oid: u32,
}

#[derive(Default)]
pub(crate) struct Statement {
    /// The SQL to export, with literals masked.
    pub text: Arc<str>,
    /// Its first word in upper case.
    pub verb: Arc<str>,
    pub changes: Vec<Change>,
    pub secrecy: Secrecy,
    /// Whether a quote in its query looks as if it belonged to a value.
    pub has_stray_quote: bool,
    /// From a sqlcommenter comment or a marker.
    pub parent: Option<SpanContext>,
    /// The stamp, if it is a marker.
    pub marker: Option<String>,
    /// The types of its parameters, as the client gave them and as the server settled them.
    pub declared_types: Vec<u32>,
    pub described_types: OnceLock<Vec<u32>>,
    pub key: OnceLock<Option<KeyColumn>>,
    /// Its comments tell of its first run only.
    pub has_run: AtomicBool,
    pub kept: Option<Kept>,
}

impl Statement {
    /// One whose text is not at hand.
    pub fn unknown(why: &str) -> Self {
        Self { text: why.into(), ..Self::default() }
    }

    fn new(tokens: &[Token<'_>], mask: &Mask) -> Self {
        let verb = tokens.iter().find(|token| !token.is("(")).filter(|token| token.is_word());
        let verb = verb.map(|word| word.text.to_ascii_uppercase()).unwrap_or_default();
        let secrecy = Secrecy::of(&verb, tokens);
        Self {
            text: redact::text(&verb, tokens, secrecy, mask).into(),
            changes: change::changes(&verb, tokens),
            verb: verb.into(),
            secrecy,
            ..Self::default()
        }
    }

    pub fn is_query(&self) -> bool {
        matches!(&*self.verb, "SELECT" | "WITH")
    }

    /// About how much memory it takes.
    pub fn bytes(&self) -> usize {
        // The changes repeat parts of the text.
        let copies = if self.changes.is_empty() { 1 } else { 2 };
        size_of::<Self>()
            + copies * self.text.len()
            + self.verb.len()
            + size_of_val(&self.changes[..])
            + size_of_val(&self.declared_types[..])
    }

    pub fn type_of(&self, parameter: usize) -> u32 {
        let types = self.described_types.get().unwrap_or(&self.declared_types);
        types.get(parameter).copied().unwrap_or(0)
    }

    /// The statements of a query. A comment on any of them is on all.
    pub fn all_of(query: &str, mask: &Mask) -> Vec<Self> {
        let Query { statements, comments, has_stray_quote } = Query::new(query);
        let mut all: Vec<_> = statements.iter().map(|tokens| Self::new(tokens, mask)).collect();
        let parent = tag(&comments, "traceparent").and_then(span_context);
        let has_password = all.iter().any(|statement| statement.secrecy != Secrecy::None);
        for statement in &mut all {
            statement.parent = parent.clone();
            statement.has_stray_quote = has_stray_quote;
            // The server lays a fault anywhere in a query to its first statement.
            if has_password && statement.secrecy == Secrecy::None {
                statement.secrecy = Secrecy::Literal;
            }
        }
        if let [only] = &mut all[..]
            && only.text.eq_ignore_ascii_case("SELECT NULL::text")
        {
            only.marker = tag(&comments, "causal").map(String::from);
        }
        all
    }
}

/// The value of `key='value'` in sqlcommenter's comments.
fn tag<'t>(comments: &'t str, key: &str) -> Option<&'t str> {
    let pairs = comments.split([',', '*', ' ']).filter_map(|pair| pair.split_once('='));
    pairs.filter(|pair| pair.0 == key).map(|pair| pair.1.trim_matches('\'')).next_back()
}

/// It counts as sampled whatever its flags say, since a missing statement would hide a lock.
fn span_context(traceparent: &str) -> Option<SpanContext> {
    let mut parts = traceparent.split('-').skip(1);
    let (trace, span) = (TraceId::from_hex(parts.next()?), SpanId::from_hex(parts.next()?));
    let context =
        SpanContext::new(trace.ok()?, span.ok()?, TraceFlags::SAMPLED, true, TraceState::NONE);
    context.is_valid().then_some(context)
}
