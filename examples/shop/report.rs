//! What the shop prints, all of it worked out from the exported spans.

use crate::fleet::Result;
use causal_analysis::{CheckQuery, Graph, KeyReport, Marker, RaceQuery, Reader, Span, Verdict};
use std::path::Path;

pub fn print(spans: &Path) -> Result {
    let mut reader = Reader::new();
    reader.read(&spans.to_string_lossy(), std::fs::File::open(spans)?)?;
    let graph = reader.finish()?;
    let races = graph.races(&RaceQuery::default())?;
    let report = graph.check(&CheckQuery::default())?;
    let page = spans.with_file_name("page.html");
    std::fs::write(
        &page,
        causal_cli::Page::new(&graph).races(&races).findings(&report, 100).to_html(),
    )?;

    println!(
        "A shop ran as {} processes and made {} spans.",
        graph.nodes().len(),
        graph.spans().len()
    );
    println!("One cart's wall clock was set back by {} ms (simulated).", -crate::SKEW_MS);
    effect_before_cause(&graph)?;
    write_before_read(&graph)?;
    race(&races)?;
    println!("\nDiagram:  {}\nAsk more: causal check {}", page.display(), spans.display());
    if let Err(error) = annotate(&graph.markers(&report, &[])) {
        eprintln!("shop: the markers were not sent: {error}");
    }
    Ok(())
}

fn describe(span: Span<'_>) -> String {
    format!("{:<20} on {:<16} span {span}", span.name(), span.node())
}

fn effect_before_cause(graph: &Graph) -> Result {
    let messages = graph.links().filter_map(|link| {
        let (sent, received) = (link.source()?, link.to());
        Some((sent.wall_us()? - received.wall_us()?, sent, received))
    });
    let backwards = messages.filter(|(by, ..)| *by > 0).min_by_key(|(_, sent, _)| sent.lamport());
    let (by, sent, received) = backwards.ok_or("no message ran backwards by the wall clocks")?;
    println!(
        "\n1. By the wall clocks, a request arrived {} ms before it was sent. The right order:",
        by / 1000
    );
    for (what, event) in [("sent", sent), ("received", received)] {
        let span = event.span().ok_or("a message has no span")?;
        println!("   {what:<8}  {}  Lamport time {}", describe(span), event.lamport());
    }
    Ok(())
}

fn write_before_read(graph: &Graph) -> Result {
    let on_carts = |name| {
        let mut spans: Vec<_> =
            graph.spans().filter(|span| span.service() == "cart" && span.name() == name).collect();
        spans.sort_by_key(|span| span.start().map(|start| start.lamport()));
        spans.first().copied().ok_or(format!("no cart has a span `{name}`"))
    };
    let (write, read) = (on_carts("POST /carts/{cart}")?, on_carts("GET /carts/{cart}")?);
    let comparison = graph.compare(write, read);
    if comparison.verdict != Verdict::Before {
        return Err(format!("the write is not before the read, but {}", comparison.verdict).into());
    }
    println!("\n2. A write in one trace precedes a read in another, on another replica:");
    for (what, span) in [("write", write), ("read", read)] {
        println!("   {what:<8}  {}\n{:13}in trace {}", describe(span), "", span.trace_id());
    }
    for link in comparison.chain {
        println!("   because   {}:{} -> {}", link.node(), link.counter(), link.to());
    }
    Ok(())
}

fn race(races: &[KeyReport<'_>]) -> Result {
    let (key, &(a, b)) =
        races.iter().find_map(|r| Some((&r.key, r.race_pairs.first()?))).ok_or("nothing raced")?;
    println!(
        "\n3. A race on {}: an attempt timed out, and was retried while it still ran:",
        key.join(" ")
    );
    let mut attempts = [a, b];
    attempts.sort_by_key(|span| span.parent().and_then(Span::start).map(|sent| sent.lamport()));
    for (what, span) in ["first", "retry"].into_iter().zip(attempts) {
        let (start, end) = span.start().zip(span.end()).ok_or("an attempt has no stamps")?;
        println!(
            "   {what:<8}  {}  events {} to {}",
            describe(span),
            start.counter(),
            end.counter()
        );
    }
    Ok(())
}

/// Sends what `causal annotate` would, to where the spans went.
fn annotate(markers: &[Marker<'_>]) -> Result {
    if !crate::fleet::send_to_collector(Marker::requests(markers).map(|(request, _)| request))? {
        return Ok(());
    }
    println!(
        "Jaeger:   {} markers sent. Search the service `causal` for causal.finding=race",
        markers.len()
    );
    Ok(())
}
