//! A checkout fails, and nothing in its trace says why. The cause is in two other traces.

#[path = "../support/fleet.rs"]
mod fleet;
mod services;

use causal_analysis::{Cause, Marker, Reader, Span, WhyQuery};
use fleet::{Example, Node, Result};
use std::path::Path;
use std::process::ExitCode;

fn main() -> ExitCode {
    let members = &[("gateway", 0), ("catalog", 0), ("rates", 0), ("worker", 0)];
    Example { name: "incident", members, app: services::app, layer: Ok }.run(day, report)
}

/// The shop's users are browsers: they have no clock, and each of their requests starts a trace.
async fn day(driver: Node) -> Result {
    let browser = reqwest::Client::builder().no_proxy().build()?;
    let gateway = &driver.urls[services::GATEWAY];
    let send = async |method, path: String, body: &'static str| {
        browser.request(method, format!("{gateway}{path}")).body(body).send().await
    };
    let shop = async |items: std::ops::Range<u32>| -> Result {
        for item in items {
            send(reqwest::Method::POST, format!("/checkout/{item}"), "")
                .await?
                .error_for_status()?;
        }
        Ok(())
    };

    shop(1..20).await?;
    // Someone mistypes an exchange rate, and later someone else has one item repriced.
    send(reqwest::Method::PUT, "/rates/eur".into(), "0").await?.error_for_status()?;
    shop(20..40).await?;
    send(reqwest::Method::POST, "/repricings/7".into(), "").await?.error_for_status()?;
    shop(40..60).await?;
    while send(reqwest::Method::POST, "/checkout/7".into(), "").await?.status().is_success() {}
    shop(60..70).await
}

fn report((): (), spans: &Path) -> Result {
    let mut reader = Reader::new();
    reader.read(&spans.to_string_lossy(), std::fs::File::open(spans)?)?;
    let graph = reader.finish()?;
    let &[failed] = &graph.failures()[..] else { return Err("not one request failed".into()) };
    let answer = graph.why(&WhyQuery::default())?.explain(failed);

    println!("Among {} spans, one request failed:\n", graph.spans().len());
    println!("{} {}", failed.service(), failed.summary());
    print_causes(&answer.causes, 1);
    println!("\nAsk for the proof: causal why {} {}", failed.trace_id(), spans.display());
    if let Err(error) = annotate(&answer.markers()) {
        eprintln!("incident: the markers were not sent: {error}");
    }
    Ok(())
}

fn print_causes(causes: &[Cause<'_>], level: usize) {
    for cause in causes {
        let (write, origin) = (cause.write(), cause.origin);
        let name = |span: Span<'_>| format!("{} {}", span.service(), span.summary());
        let mut line = format!("{}: {}", write.precedence, name(write.span));
        if origin != write.span {
            line += &format!(", set off by {}", name(origin));
        }
        println!("{}{line}", "  ".repeat(level));
        print_causes(&cause.causes, level + 1);
    }
}

/// Sends what `causal annotate --causes` would, to where the spans went.
fn annotate(markers: &[Marker<'_>]) -> Result {
    if fleet::send_to_collector(Marker::requests(markers).map(|(request, _)| request))? {
        println!("Or in Jaeger: search the service `causal` for causal.finding=cause");
    }
    Ok(())
}
