//! Annotating the spans that a Collector sends.
//!
//! Spans are kept in two generations by when they arrived, and each round checks both. A generation
//! closes after half a window, or when it is full, and the one before it is then dropped. A finding
//! is marked when it has stood for a quarter of a window, or just before its spans are dropped.

use super::Args;
use super::sink::Sink;
use crate::output::note;
use crate::serving;
use anyhow::Result;
use causal_analysis::{CheckQuery, Marker, Reader, Span};
use causal_cli::receiver::Receiver;
use std::collections::{HashMap, HashSet};
use std::hash::{BuildHasher, RandomState};
use std::net::SocketAddr;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

/// The most OTLP JSON that a generation holds. When as much is waiting, senders are pushed back.
const GENERATION_BYTES: usize = 48 << 20;
/// At least this many dropped traces, and as many sent markers, are remembered.
const REMEMBERED: usize = 400_000;
/// The most requests that wait for a Jaeger that is away.
const MAX_UNSENT: usize = 200;

/// Requests of OTLP JSON.
#[derive(Default)]
struct Lines {
    all: Vec<Vec<u8>>,
    bytes: usize,
}

impl Lines {
    fn push(&mut self, line: Vec<u8>) {
        self.bytes += line.len();
        self.all.push(line);
    }
}

/// What has arrived since the last round, and whether a signal has.
#[derive(Default)]
struct Arrivals {
    state: Mutex<(Lines, bool)>,
    changed: Condvar,
}

impl Arrivals {
    fn lock(&self) -> MutexGuard<'_, (Lines, bool)> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn offer(&self, line: Vec<u8>) -> bool {
        let (lines, is_stopping) = &mut *self.lock();
        let has_room = lines.bytes < GENERATION_BYTES && !*is_stopping;
        has_room.then(|| lines.push(line));
        self.changed.notify_one();
        has_room
    }

    fn stop(&self) {
        self.lock().1 = true;
        self.changed.notify_one();
    }

    /// Waits for so many bytes, for up to that long.
    fn take(&self, bytes: usize, patience: Duration) -> (Lines, bool) {
        let waits = |(lines, is_stopping): &mut (Lines, bool)| lines.bytes < bytes && !*is_stopping;
        let woken = self.changed.wait_timeout_while(self.lock(), patience, waits);
        let (lines, is_stopping) = &mut *woken.unwrap_or_else(PoisonError::into_inner).0;
        (std::mem::take(lines), *is_stopping)
    }
}

/// A set that forgets its oldest members.
#[derive(Default)]
struct Recent([HashSet<u64>; 2]);

impl Recent {
    fn contains(&self, member: u64) -> bool {
        self.0.iter().any(|set| set.contains(&member))
    }

    fn insert(&mut self, member: u64) {
        if self.0[0].len() == REMEMBERED {
            self.0.swap(0, 1);
            self.0[0].clear();
        }
        self.0[0].insert(member);
    }
}

struct Listener<'a> {
    args: &'a Args,
    query: &'a CheckQuery,
    sink: Sink<'a>,
    hasher: RandomState,
    /// Both generations as far as they have been read, and the new one alone.
    both: Reader,
    new: Reader,
    new_bytes: usize,
    /// The markers of the last round. They count towards the most that a span may get.
    marked: Vec<Vec<u8>>,
    /// The traces that have spans in the old generation.
    old_traces: HashSet<u64>,
    /// Traces of which spans have been dropped. What is left of them could mislead.
    dropped: Recent,
    /// When each marker that waits was first found.
    waiting: HashMap<u64, Instant>,
    sent: Recent,
    unsent: Vec<(String, String)>,
}

pub fn run(args: &Args, query: &CheckQuery, address: SocketAddr) -> Result<()> {
    let (arrivals, runtime) = (Arc::new(Arrivals::default()), tokio::runtime::Runtime::new()?);
    let stop = runtime.block_on(serving::stop_signal());
    let socket = runtime.block_on(serving::bind("--listen", address))?;
    let mut listener = Listener {
        args,
        query,
        sink: args.sink()?,
        hasher: RandomState::new(),
        both: args.live_reader(),
        new: args.live_reader(),
        new_bytes: 0,
        marked: Vec::new(),
        old_traces: HashSet::new(),
        dropped: Recent::default(),
        waiting: HashMap::new(),
        sent: Recent::default(),
        unsent: Vec::new(),
    };
    note(format_args!("taking OTLP over HTTP and gRPC at {}", socket.local_addr()?));
    let [offered, stopped] = [(); 2].map(|()| arrivals.clone());
    runtime.spawn(Receiver::new(Arc::new(move |line| offered.offer(line))).serve(socket, false));
    runtime.spawn(async move {
        stop.await;
        stopped.stop();
    });

    let (mut opened, mut took, mut warned) =
        (Instant::now(), Duration::ZERO, super::Warned::default());
    loop {
        // Rounds take at most a fifth of the time, unless a generation is due.
        let due = (args.window / 2).saturating_sub(opened.elapsed());
        let patience = args.interval.min(args.window / 4).max(4 * took).min(due);
        let (lines, is_last) =
            arrivals.take(GENERATION_BYTES.saturating_sub(listener.new_bytes), patience);
        listener.new_bytes += lines.bytes;

        let (started, is_full) = (Instant::now(), listener.new_bytes >= GENERATION_BYTES);
        let closes = is_full || opened.elapsed() >= args.window / 2;
        let mut warnings = Vec::new();
        if !lines.all.is_empty() || closes || !listener.waiting.is_empty() {
            warnings = listener.round(lines.all, closes, is_last);
        }
        if closes {
            (listener.new_bytes, opened) = (0, Instant::now());
        }
        took = started.elapsed();
        warnings.extend(is_full.then(|| {
            "more spans come than --window can hold, so slow requests go unchecked; route them to more instances".to_owned()
        }));
        match listener.send() {
            Err(error) if is_last || matches!(listener.sink, Sink::File(_)) => return Err(error),
            Err(error) => warnings.push(format!("{error:#}; trying again")),
            Ok(()) => {}
        }
        warned.say(warnings);
        if is_last {
            return Ok(());
        }
    }
}

/// Returns what was wrong with any of them.
fn read(reader: &mut Reader, lines: &[Vec<u8>]) -> Vec<String> {
    let errors = lines.iter().filter_map(|line| reader.read("a request", &**line).err());
    errors.map(|error| error.to_string()).collect()
}

impl Listener<'_> {
    /// Returns warnings.
    fn round(&mut self, mut lines: Vec<Vec<u8>>, closes: bool, is_last: bool) -> Vec<String> {
        lines.append(&mut self.marked);
        let mut new = std::mem::replace(&mut self.new, self.args.live_reader());
        let warnings = std::thread::scope(|scope| {
            scope.spawn(|| read(&mut new, &lines));
            let mut warnings = read(&mut self.both, &lines);
            let both = if closes { std::mem::take(&mut self.both) } else { self.both.clone() };
            warnings.extend(
                self.mark(both, closes, is_last).unwrap_or_else(|error| vec![format!("{error:#}")]),
            );
            warnings
        });
        *(if closes { &mut self.both } else { &mut self.new }) = new;
        warnings
    }

    fn mark(&mut self, spans: Reader, closes: bool, is_last: bool) -> Result<Vec<String>> {
        let graph = spans.finish()?;
        let (markers, warnings) = self.args.live_markers(&graph, self.query)?;

        let (now, mut ready, mut waiting) = (Instant::now(), Vec::new(), HashMap::new());
        let trace = |span: Span<'_>| self.hasher.hash_one(span.trace_id());
        for marker in markers {
            let (id, traces) = (marker.span_id(), [marker.span(), marker.other()].map(trace));
            if self.sent.contains(id) || traces.iter().any(|&trace| self.dropped.contains(trace)) {
                continue;
            }
            let found = self.waiting.get(&id).copied().unwrap_or(now);
            let is_last_chance =
                is_last || closes && traces.iter().any(|it| self.old_traces.contains(it));
            if is_last_chance || now - found >= self.args.window / 4 {
                self.sent.insert(id);
                ready.push(marker);
            } else {
                waiting.insert(id, found);
            }
        }
        self.waiting = waiting;
        if closes {
            let traces = graph.spans().map(trace).collect();
            std::mem::replace(&mut self.old_traces, traces)
                .into_iter()
                .for_each(|it| self.dropped.insert(it));
        }
        for (request, markers) in Marker::requests(&ready) {
            self.marked.push(request.clone().into_bytes());
            self.unsent.push((request, self.sink.summary(markers)));
        }
        Ok(warnings)
    }

    fn send(&mut self) -> Result<()> {
        if self.unsent.len() > MAX_UNSENT {
            let lost = self.unsent.drain(..self.unsent.len() - MAX_UNSENT).count();
            note(format_args!("warning: gave up on {lost} requests of markers"));
        }
        while let Some((request, summary)) = self.unsent.first() {
            self.sink.offer(request, summary)?;
            self.unsent.remove(0);
        }
        Ok(())
    }
}
