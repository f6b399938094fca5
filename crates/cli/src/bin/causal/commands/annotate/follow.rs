//! Annotating beside a live Jaeger.
//!
//! Each round reads one window from scratch, so spans that arrive late are in a later round, and
//! only a window is ever in memory. A window starts at most half its length after the last that
//! succeeded, so a finding is whole in one of them, however long Jaeger was away.

use super::sink::Sink;
use super::stop::Stop;
use super::{Args, Warned};
use anyhow::{Context, Result};
use causal_analysis::{CheckQuery, Marker};
use causal_cli::jaeger::Jaeger;
use jiff::{SignedDuration, Timestamp};
use std::collections::{HashSet, VecDeque};
use std::time::Instant;

/// A search costs Jaeger about as much whatever it finds.
const PAGE_SIZE: u32 = 4000;

struct Follower<'a> {
    args: &'a Args,
    query: &'a CheckQuery,
    jaeger: Jaeger<'a>,
    sink: Sink<'a>,
    stop: Stop,
    window: SignedDuration,
    /// The markers of the last round that wait for this one to confirm them. A late span may be the
    /// read that makes a write not stale after all.
    unconfirmed: HashSet<u64>,
    /// Requests that Jaeger may not show yet, with the ends of their rounds.
    sent: VecDeque<(Timestamp, String)>,
}

pub fn run(args: &Args, query: &CheckQuery) -> Result<()> {
    let jaeger = args.input.jaeger.client(PAGE_SIZE).context("--follow needs --jaeger")?;
    let window = SignedDuration::try_from(args.window)?;
    let mut follower = Follower {
        args,
        query,
        jaeger,
        sink: args.sink()?,
        stop: Stop::at_a_signal()?,
        window,
        unconfirmed: HashSet::new(),
        sent: VecDeque::new(),
    };

    let (mut done, mut warned) = (args.input.jaeger.since()? + window / 2, Warned::default());
    loop {
        let (started, now) = (Instant::now(), Timestamp::now());
        let until = now.min(done + window / 2);
        let (warnings, failed) = match follower.round(until, now) {
            Ok(mut warnings) => {
                done = until;
                if started.elapsed() > args.window / 2 {
                    warnings.push(
                        "falling behind; run one follower for each --service, or raise --page-size"
                            .to_owned(),
                    );
                }
                (warnings, false)
            }
            Err(error) if error.is::<WriteFailed>() => return Err(error),
            Err(error) => (vec![format!("{error:#}; trying again")], true),
        };
        warned.say(warnings);
        if failed || until == now {
            std::thread::sleep(
                args.interval.min(args.window / 4).saturating_sub(started.elapsed()),
            );
        }
    }
}

/// A collector may come back, but a full disk or a closed pipe will not.
#[derive(Debug)]
struct WriteFailed;

impl std::fmt::Display for WriteFailed {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("cannot write the markers")
    }
}

impl Follower<'_> {
    /// Returns warnings.
    fn round(&mut self, until: Timestamp, now: Timestamp) -> Result<Vec<String>> {
        let (since, mut reader) = (until - self.window, self.args.live_reader());
        let services = &self.args.input.jaeger.service;
        let mut warnings =
            self.jaeger.read_window(services, (since, until), &mut reader, |_| {})?;
        while self.sent.front().is_some_and(|&(round, _)| round + self.window < since) {
            self.sent.pop_front();
        }
        self.sent
            .iter()
            .try_for_each(|(_, request)| reader.read("sent markers", request.as_bytes()))?;
        let graph = reader.finish()?;

        let settled = (now - self.window / 4).as_microsecond();
        let is_ready = |marker: &Marker<'_>| {
            self.unconfirmed.contains(&marker.span_id())
                || marker.span().end_wall_us().max(marker.other().end_wall_us()) < settled
        };
        let (markers, more) = self.args.live_markers(&graph, self.query)?;
        warnings.extend(more);
        let (ready, waiting): (Vec<_>, Vec<_>) = markers.into_iter().partition(is_ready);
        self.unconfirmed = waiting.iter().map(Marker::span_id).collect();

        for (request, markers) in Marker::requests(&ready) {
            // This is the only work that stopping must not cut short.
            match self.stop.not_during(|| self.sink.offer(&request, &self.sink.summary(markers))) {
                Err(error) if matches!(self.sink, Sink::File(_)) => {
                    return Err(error.context(WriteFailed));
                }
                outcome => outcome?,
            }
            self.sent.push_back((until, request));
        }
        Ok(warnings)
    }
}
