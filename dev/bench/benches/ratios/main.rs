//! Our cost beside the alternatives', in one run. A word on the command line picks one part.
//!
//! Ours and the peer take turns for 101 rounds, with glibc's allocator, and each figure is the median.

mod clocks;
mod measure;
mod sizes;
mod sockets;
mod spans;

use causal_bench::requests::{Middleware, Requests, TwoThreads};
use measure::{heading, row};

fn main() {
    let only = std::env::args().skip(1).find(|arg| !arg.starts_with('-'));
    // The sockets come first, while the process has never had a subscriber.
    let parts: [(&str, fn()); 8] = [
        ("sockets", sockets::run),
        ("message", clocks::message),
        ("tick", clocks::tick),
        ("threads", clocks::threads),
        ("request", request),
        ("parallel", parallel),
        ("sizes", sizes::run),
        ("spans", spans::run),
    ];
    parts
        .iter()
        .filter(|(name, _)| only.as_ref().is_none_or(|only| only == name))
        .for_each(|(_, run)| run());
}

fn request() {
    heading("One in-process axum request, 8 nodes known", "axum-tracing-opentelemetry");
    for (name, middleware, sampled) in [
        ("sampled", Middleware::Ours, true),
        ("sampled, compact", Middleware::Compact, true),
        ("sampled, following the body", Middleware::FollowBody, true),
        ("sampled, with a propagator", Middleware::WithPropagator, true),
        ("unsampled", Middleware::Ours, false),
    ] {
        let [mut ours, mut peer] =
            [middleware, Middleware::Peer].map(|middleware| Requests::new(middleware, sampled));
        row(name, 2000, |count| ours.serve(count), |count| peer.serve(count));
    }
    for (name, middleware) in [
        ("sampled, in a stack", Middleware::Ours),
        ("sampled, compact, in a stack", Middleware::Compact),
    ] {
        let [mut ours, mut peer] =
            [middleware, Middleware::Peer].map(|middleware| Requests::stacked(middleware, true));
        row(name, 2000, |count| ours.serve(count), |count| peer.serve(count));
    }
    let [mut ours, mut peer] = with_spans();
    row("with a propagator and 4 spans", 500, |count| ours.serve(count), |count| peer.serve(count));
    let [mut ours, mut bare] =
        [Middleware::Ours, Middleware::None].map(|middleware| Requests::new(middleware, true));
    row("sampled, beside bare axum", 2000, |count| ours.serve(count), |count| bare.serve(count));
}

/// Ours and the peer's.
fn with_spans() -> [Requests; 2] {
    [Middleware::WithPropagator, Middleware::Peer].map(|it| Requests::new(it, true).with_spans())
}

fn parallel() {
    heading("The same from two threads, for each thread", "axum-tracing-opentelemetry");
    let plain = [Middleware::Ours, Middleware::Peer].map(|it| Requests::new(it, true));
    for (name, count, requests) in
        [("sampled", 2000, plain), ("with a propagator and 4 spans", 500, with_spans())]
    {
        let [mut ours, mut peer] = requests.map(TwoThreads::new);
        row(name, count, |count| ours.serve(count), |count| peer.serve(count));
    }
}
