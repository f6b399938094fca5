//! Whose wall clock is off, and by how much.
//!
//! A message from A to B seems to take its real delay plus B's offset from A. One in each
//! direction brackets that offset, as in NTP. The pairs' tightest brackets are chained
//! across the fleet, and then measured against its average, as in Berkeley's algorithm.

use crate::Graph;
use crate::store::Kind;
use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, BinaryHeap};

/// Two clocks are taken to drift apart by at most one part in this many.
const DRIFT: i64 = 10_000;
/// A clock this near the median, in microseconds, is never an outlier.
const TOLERANCE: i64 = 10_000;

/// A node's wall clock against the average of its group.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Offset<'g> {
    /// The node, as in [`Span::node`](crate::Span::node).
    pub node: &'g str,
    /// How far its clock is ahead, in microseconds, or behind if negative. `None` if it
    /// has exchanged no messages in both directions.
    pub offset_us: Option<i64>,
    /// The true offset is within this of `offset_us`, unless a clock was stepped.
    pub uncertainty_us: i64,
    /// Whether it was left out of the average.
    pub outlier: bool,
    /// Nodes are measured against each other only within a group that messages connect.
    pub group: usize,
}

/// A message between two nodes, of which the one that sorts first is "near".
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Sample {
    near_wall: i64,
    far_wall: i64,
    outward: bool,
}

/// The far clock's offset from the near one, give or take.
#[derive(Clone, Copy)]
struct Bracket {
    offset: i64,
    slack: i64,
}

type Neighbours<'g> = BTreeMap<&'g str, Vec<(&'g str, Bracket)>>;

impl Graph {
    /// Each node's clock offset, by group and then by name. It takes every offset to have
    /// been constant, so give it a window in which no clock was stepped.
    pub fn skew(&self) -> Vec<Offset<'_>> {
        let mut neighbours = Neighbours::new();
        for ((near, far), mut samples) in self.samples() {
            if let Some(bracket) = tightest(&mut samples) {
                neighbours.entry(near).or_default().push((far, bracket));
                neighbours
                    .entry(far)
                    .or_default()
                    .push((near, Bracket { offset: -bracket.offset, ..bracket }));
            }
        }

        let timed =
            self.events().filter(|event| event.wall_us().is_some()).map(|event| event.node());
        let mut left: BTreeSet<&str> = timed.chain(self.spans().map(|span| span.node())).collect();
        // Short chains are tight ones, so each group is measured from its best connected node.
        let mut hubs: Vec<&str> = neighbours.keys().copied().collect();
        hubs.sort_by_key(|hub| Reverse(neighbours[hub].len()));

        let (mut offsets, mut group) = (Vec::new(), 0);
        for hub in hubs {
            if left.contains(hub) {
                let brackets = chain_from(hub, &neighbours);
                for node in brackets.keys() {
                    left.remove(node);
                }
                offsets.extend(against_average(&brackets, group));
                group += 1;
            }
        }
        let alone = |(node, group)| Offset {
            node,
            offset_us: None,
            uncertainty_us: 0,
            outlier: false,
            group,
        };
        offsets.extend(left.into_iter().zip(group..).map(alone));
        offsets
    }

    fn samples(&self) -> foldhash::HashMap<(&str, &str), Vec<Sample>> {
        let mut samples = foldhash::HashMap::<_, Vec<_>>::default();
        let mut add = |(from, sent): (_, i64), (to, received): (_, i64)| {
            if from < to {
                samples.entry((from, to)).or_default().push(Sample {
                    near_wall: sent,
                    far_wall: received,
                    outward: true,
                });
            } else if to < from {
                samples.entry((to, from)).or_default().push(Sample {
                    near_wall: received,
                    far_wall: sent,
                    outward: false,
                });
            }
        };
        for link in self.links() {
            let (Some(source), to) = (link.source(), link.to()) else { continue };
            if let Some((sent, received)) = source.wall_us().zip(to.wall_us()) {
                add((source.node(), sent), (to.node(), received));
            }
        }
        // Without stamps, a client span and the server span below it stand for the messages.
        for server in self.spans() {
            let Some(client) =
                server.parent().filter(|c| c.start().is_none() || server.start().is_none())
            else {
                continue;
            };
            let call = client.data();
            if (call.kind, server.data().kind) == (Kind::Client, Kind::Server) {
                add(
                    (client.node(), client.start_wall_us()),
                    (server.node(), server.start_wall_us()),
                );
                let waited = client.end_wall_us() - client.start_wall_us()
                    >= server.end_wall_us() - server.start_wall_us();
                // The reply left after the server's start. Its end may come later than the client's,
                // as that of a stream does.
                if waited && !call.failed {
                    add(
                        (server.node(), server.start_wall_us()),
                        (client.node(), client.end_wall_us()),
                    );
                }
            }
        }
        samples
    }
}

/// Pairs each message with the last one in the other direction, and keeps the best pair.
fn tightest(samples: &mut [Sample]) -> Option<Bracket> {
    samples.sort_unstable();
    let (mut outward, mut inward) = (None, None);
    let brackets = samples.iter().filter_map(|sample| {
        *(if sample.outward { &mut outward } else { &mut inward }) = Some(sample);
        let (out, back): (&Sample, &Sample) = outward.zip(inward)?;
        let (most, least) = (out.far_wall - out.near_wall, back.far_wall - back.near_wall);
        // Times are cut to whole microseconds, and so is the halving.
        let slack = (most - least) / 2 + (out.near_wall - back.near_wall).abs() / DRIFT + 2;
        (slack > 0 && least <= most + slack)
            .then(|| Bracket { offset: least.midpoint(most), slack })
    });
    brackets.min_by_key(|bracket| bracket.slack)
}

/// Each reachable node's offset from `hub`, by the chain with the least slack.
fn chain_from<'g>(hub: &'g str, neighbours: &Neighbours<'g>) -> BTreeMap<&'g str, Bracket> {
    let mut found = BTreeMap::new();
    let mut queue = BinaryHeap::from([Reverse((0_i64, hub, 0_i64))]);
    while let Some(Reverse((slack, node, offset))) = queue.pop() {
        if !found.contains_key(node) {
            found.insert(node, Bracket { offset, slack });
            let onward = neighbours[node].iter();
            queue.extend(onward.map(|&(next, by)| {
                Reverse((slack.saturating_add(by.slack), next, offset.saturating_add(by.offset)))
            }));
        }
    }
    found
}

fn against_average<'g>(brackets: &BTreeMap<&'g str, Bracket>, group: usize) -> Vec<Offset<'g>> {
    let middle = median(brackets.values().map(|bracket| bracket.offset));
    let distance = |bracket: &Bracket| bracket.offset.saturating_sub(middle).saturating_abs();
    // Five median deviations are a little over three standard ones.
    let tolerance = median(brackets.values().map(distance)).saturating_mul(5).max(TOLERANCE);
    let is_outlier =
        |bracket: &Bracket| distance(bracket) > tolerance.saturating_add(bracket.slack);

    let usual: Vec<&Bracket> = brackets.values().filter(|bracket| !is_outlier(bracket)).collect();
    let mean = |of: fn(&Bracket) -> i64| {
        (usual.iter().map(|b| i128::from(of(b))).sum::<i128>() / usual.len() as i128) as i64
    };
    let (average, slack) = (mean(|bracket| bracket.offset), mean(|bracket| bracket.slack) + 1);
    let offset = |(&node, bracket): (&&'g str, &Bracket)| Offset {
        node,
        offset_us: Some(bracket.offset.saturating_sub(average)),
        uncertainty_us: bracket.slack.saturating_add(slack),
        outlier: is_outlier(bracket),
        group,
    };
    brackets.iter().map(offset).collect()
}

fn median(values: impl Iterator<Item = i64>) -> i64 {
    let mut values: Vec<i64> = values.collect();
    values.sort_unstable();
    values[(values.len() - 1) / 2].midpoint(values[values.len() / 2])
}
