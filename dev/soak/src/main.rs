//! The soak test that `scripts/soak` runs.
//!
//! A driver on many threads calls peers, directly and through a hub. Meanwhile peers are
//! killed and replaced, calls are cancelled, Jaeger goes down twice, and one peer has
//! its clock an hour behind under libfaketime. Last, a node that samples everything runs with no
//! collector.

mod node;
mod oracle;

use causal_testkit::programs::Jaeger;
use node::{Journal, Process, Status};
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, RwLock};
use std::time::{Duration, Instant};
use tower_causal::{Clock, HEADER_NAME};

const THREADS: usize = 8;
const CALLERS: usize = 32;
const TIME_LIMIT: Duration = Duration::from_secs(1800);
const SHORT_LIVED_PEERS: usize = 100_000;

/// A peer's URL, or `None` while it is being replaced.
type Slot = RwLock<Option<String>>;

#[derive(Default)]
struct Load {
    slots: [Slot; 4],
    started: AtomicU64,
    cancelled: AtomicU64,
    lost_to_kills: AtomicU64,
    failed: AtomicU64,
}

fn main() {
    match &std::env::args().skip(1).collect::<Vec<_>>()[..] {
        [role, dir] => node::serve(role, dir.as_ref()),
        [requests] => soak(requests.parse().expect("the number of requests")),
        _ => panic!("run scripts/soak"),
    }
}

fn soak(requests: u64) {
    let (dir, mut jaeger, began) = (tempfile::tempdir().unwrap(), Jaeger::start(), Instant::now());
    let start = |role, otlp: &str| Process::start(role, dir.path(), otlp);
    let (hub, late) = (start("hub", &jaeger.otlp), start("late", &jaeger.otlp));
    let mut peers = [(); 3].map(|()| start("peer", &jaeger.otlp));
    let load = Arc::new(Load::default());
    for (slot, process) in load.slots.iter().zip(peers.iter().chain([&late])) {
        *slot.write().unwrap() = Some(process.url.clone());
    }

    let runtime = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(THREADS)
        .enable_all()
        .build()
        .unwrap();
    let journal = Arc::new(Journal::new(Clock::new("driver"), dir.path()));
    let callers: Vec<_> = (0..CALLERS)
        .map(|_| runtime.spawn(call(journal.clone(), load.clone(), hub.url.clone(), requests)))
        .collect();

    let status = || [&hub, &late].map(|process| runtime.block_on(process.status()));
    let mut memory = Vec::new();
    for step in 1..=50 {
        while load.started.load(SeqCst) < requests * step / 50 {
            assert!(began.elapsed() < TIME_LIMIT, "out of time");
            std::thread::sleep(Duration::from_millis(5));
        }
        let at = step as usize % peers.len();
        *load.slots[at].write().unwrap() = None;
        peers[at] = start("peer", &jaeger.otlp);
        *load.slots[at].write().unwrap() = Some(peers[at].url.clone());
        // The first outage fills the export queues before the memory that we compare with is
        // read. The second is longer, and must cost no more.
        match step {
            2 | 25 => jaeger.stop(),
            17 | 43 => jaeger.resume(),
            _ => {}
        }
        memory.extend((step % 10 == 0).then(|| status().map(|status| status.resident_kib)));
    }
    callers.into_iter().for_each(|caller| runtime.block_on(caller).unwrap());
    let [cancelled, lost, failed] =
        [&load.cancelled, &load.lost_to_kills, &load.failed].map(|count| count.load(SeqCst));
    println!(
        "{requests} requests in {:.0?}: {cancelled} cancelled, {lost} lost to 50 kills, {failed} failed otherwise",
        began.elapsed()
    );
    println!("resident KiB of the hub and the late peer, after each fifth: {memory:?}");

    let [at_hub, at_late] = status();
    let services = runtime.block_on(async {
        node::plain().get(format!("{}/api/v3/services", jaeger.query)).send().await?.text().await
    });
    assert!(services.unwrap().contains("\"hub\""), "the export did not resume");
    assert!(at_hub.wall_s.abs_diff(at_late.wall_s + 3600) < 60, "libfaketime had no effect");
    assert_eq!(
        (failed, at_hub.refused, at_late.refused, journal.clock.stats().refused()),
        (0, 0, 0, 0)
    );
    assert!((0..2).all(|node| memory[4][node] <= memory[1][node] * 5 / 4), "memory grew");
    oracle::check(dir.path());

    let [early, last] = [SHORT_LIVED_PEERS / 10, SHORT_LIVED_PEERS * 9 / 10]
        .map(|count| runtime.block_on(visit_once_each(&hub, count)));
    for (when, Status { header_bytes, peers, resident_kib, .. }) in
        [("a tenth of", &early), ("all", &last)]
    {
        println!(
            "after {when} {SHORT_LIVED_PEERS} short-lived peers: {header_bytes} header bytes, {peers} entries, {resident_kib} KiB"
        );
        // The size is set in bytes. How many entries fill it depends on how far apart their times are.
        assert!((900..=1024).contains(header_bytes));
    }
    assert!(last.resident_kib <= early.resident_kib * 5 / 4, "memory grew");

    // The most that a service holds: a full queue of spans with the longest vectors.
    jaeger.stop();
    let stranded = start("stranded", &jaeger.otlp);
    let [early, last] = [SHORT_LIVED_PEERS / 5, SHORT_LIVED_PEERS * 4 / 5]
        .map(|count| runtime.block_on(visit_once_each(&stranded, count)).resident_kib);
    println!("with no collector, after a fifth of the peers and after all: {early} and {last} KiB");
    assert!(last <= early * 5 / 4, "memory grew");
}

async fn call(journal: Arc<Journal>, load: Arc<Load>, hub: String, requests: u64) {
    while load.started.fetch_add(1, SeqCst) < requests {
        let pick = || {
            let slot = &load.slots[fastrand::usize(..load.slots.len())];
            Some((slot, slot.read().unwrap().clone()?))
        };
        let (slot, peer) = std::iter::repeat_with(pick).flatten().next().unwrap();
        let slow = fastrand::u8(..100) == 0;
        let url = format!("{peer}/{}", if slow { "slow" } else { "quick" });
        let url = if fastrand::bool() { format!("{hub}/relay?{url}") } else { url };

        let patience = if slow { Duration::from_millis(20) } else { Duration::from_secs(60) };
        let counter = match tokio::time::timeout(patience, journal.call(&url)).await {
            Ok(true) => continue,
            Err(_) if slow => &load.cancelled,
            Ok(false) if slot.read().unwrap().as_ref() != Some(&peer) => &load.lost_to_kills,
            _ => &load.failed,
        };
        counter.fetch_add(1, SeqCst);
    }
}

async fn visit_once_each(hub: &Process, peers: usize) -> Status {
    let client = node::plain();
    for _ in 0..peers {
        let request = client
            .get(format!("{}/quick", hub.url))
            .header(HEADER_NAME, Clock::new("job").tick().to_string());
        assert!(request.send().await.unwrap().headers().contains_key(HEADER_NAME));
    }
    hub.status().await
}
