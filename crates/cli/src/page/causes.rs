//! The requests that failed, with what `why` says of them. It refers to spans, and holds no values.

use crate::report::Censor;
use causal_analysis::{Cause, Graph, Why};
use serde_json::{Value, json};

/// How many failures are explained, and how many traces of each precedence are listed at one level.
const FAILURES: usize = 1000;
const TRACES: usize = 3;

pub(super) fn of(graph: &Graph, why: Option<&Why<'_>>, censor: &mut Censor) -> Value {
    let failures = graph.failures().into_iter().enumerate().map(|(rank, span)| {
        let answer = why.filter(|_| rank < FAILURES).map(|why| why.explain(span)).map(|answer| {
            let unseen = Value::from_iter(answer.unseen.iter().map(|line| censor.text(line)));
            let more = answer.causes.len() - nearest(&answer.causes).count();
            json!({ "causes": causes(&answer.causes), "more": more, "unseen": unseen })
        });
        json!({ "span": span.index(), "answer": answer })
    });
    failures.collect()
}

fn causes(all: &[Cause<'_>]) -> Value {
    let cause = |cause: &Cause<'_>| {
        let write = cause.write();
        json!({
            "precedence": write.precedence.to_string(),
            "write": write.span.index(),
            "access": write.access.index(),
            "origin": cause.origin.index(),
            "causes": causes(&cause.causes),
        })
    };
    nearest(all).map(cause).collect()
}

fn nearest<'a, 'g>(all: &'a [Cause<'g>]) -> impl Iterator<Item = &'a Cause<'g>> {
    let alike = all.chunk_by(|a, b| a.write().precedence == b.write().precedence);
    alike.flat_map(|causes| causes.iter().take(TRACES))
}
