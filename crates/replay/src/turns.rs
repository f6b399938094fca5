//! The layers' connections, and whose turn it is.
//!
//! Requests take turns, and the one that has the turn is the host. A host may wait for another
//! request, as when one service calls a second. So after a while others are let in as guests, whose
//! statements count as the host's.

use crate::secrets::Secrets;
use crate::settings::Settings;
use std::collections::{BTreeSet, HashSet};
use std::io;
use std::sync::Arc;
use std::time::Duration;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{Mutex, OwnedMutexGuard, mpsc, watch};
use tokio::time::{Instant, timeout, timeout_at};
use tower_causal::replay::wire::{Arrival, Channel, FromLayer, Greeting, ToLayer, VERSION};

/// How long a host has the turn to itself.
const PATIENCE: Duration = Duration::from_secs(1);
const GREETING_TIME: Duration = Duration::from_secs(60);

/// A request that has the turn.
pub struct Host {
    pub route: String,
    pub arrival: Arrival,
    pub channel: Channel,
    pub turn: OwnedMutexGuard<()>,
}

#[derive(Default)]
enum Phase {
    #[default]
    Closed,
    /// The host's own request has run since then.
    Own(String, Instant),
    /// The host is being repeated, and calls these routes.
    Repeating(String, BTreeSet<String>),
    Over,
}

#[derive(Default)]
struct Door {
    phase: Phase,
    /// The routes of the present host's guests, and how many of those have no response yet.
    guests: BTreeSet<String>,
    guests_inside: usize,
    /// The hosts that are known to call a route.
    calls: HashSet<(String, String)>,
    tally: Tally,
}

/// What came to the door.
#[derive(Default)]
pub struct Tally {
    pub requests: usize,
    pub routes: BTreeSet<String>,
    /// Those of guests whose method is unsafe.
    pub guest_routes: BTreeSet<String>,
    pub secrets: Secrets,
}

impl Door {
    /// From when on a request may come in as a guest.
    fn opens_at(&self, route: &str) -> Option<Instant> {
        match &self.phase {
            Phase::Own(host, since) if self.calls.contains(&(host.clone(), route.to_owned())) => {
                Some(*since)
            }
            Phase::Own(_, since) => Some(*since + PATIENCE),
            Phase::Repeating(_, called) if called.contains(route) => Some(Instant::now()),
            Phase::Over => Some(Instant::now()),
            Phase::Repeating(..) | Phase::Closed => None,
        }
    }

    /// Returns whether it came in.
    fn admit(&mut self, route: &str, arrival: &Arrival) -> bool {
        if self.opens_at(route).is_none_or(|at| at > Instant::now()) {
            return false;
        }
        self.guests_inside += 1;
        if let Phase::Repeating(host, _) = &self.phase {
            self.calls.insert((host.clone(), route.to_owned()));
            return true;
        }
        self.guests.insert(route.to_owned());
        self.tally.requests += 1;
        if !crate::request::is_safe(&arrival.method) {
            self.tally.guest_routes.insert(route.to_owned());
        }
        true
    }
}

pub struct Turns {
    secret: String,
    settings: Arc<Settings>,
    turn: Arc<Mutex<()>>,
    door: watch::Sender<Door>,
    hosts: mpsc::UnboundedSender<Host>,
}

impl Turns {
    pub fn new(
        secret: String,
        settings: Arc<Settings>,
        hosts: mpsc::UnboundedSender<Host>,
    ) -> Self {
        Self { secret, settings, turn: Arc::default(), door: watch::Sender::default(), hosts }
    }

    pub async fn accept(self: Arc<Self>, listener: TcpListener) {
        loop {
            match listener.accept().await {
                Ok((stream, _)) => drop(tokio::spawn(self.clone().receive(stream))),
                Err(_) => tokio::time::sleep(Duration::from_millis(100)).await,
            }
        }
    }

    async fn receive(self: Arc<Self>, stream: TcpStream) -> io::Result<()> {
        let mut channel = Channel::new(stream)?;
        let greeting: Greeting = timeout(GREETING_TIME, channel.receive()).await??;
        if greeting.secret != self.secret {
            return Ok(());
        } else if greeting.version != VERSION {
            tracing::warn!("the service's tower-causal and `causal` are of different releases");
            return Ok(());
        }
        let arrival: Arrival = channel.receive().await?;
        let template = arrival.route.clone();
        let template = template.unwrap_or_else(|| self.settings.routes.route_of(&arrival.path));
        let route = format!("{} {template}", arrival.method);
        self.door.send_modify(|door| {
            door.tally.routes.insert(route.clone());
            door.tally.secrets.add(&arrival);
        });

        tokio::select! {
            biased;
            () = self.enter_as_guest(&route, &arrival) => {
                let served = Self::serve_guest(&mut channel).await;
                self.door.send_modify(|door| door.guests_inside -= 1);
                served
            }
            turn = self.turn.clone().lock_owned() => {
                match self.hosts.send(Host { route, arrival, channel, turn }) {
                    Ok(()) => Ok(()),
                    Err(mpsc::error::SendError(mut host)) => Self::serve_guest(&mut host.channel).await,
                }
            }
        }
    }

    async fn enter_as_guest(&self, route: &str, arrival: &Arrival) {
        let mut door = self.door.subscribe();
        while !self.door.send_if_modified(|door| door.admit(route, arrival)) {
            let opens_at = door.borrow_and_update().opens_at(route);
            match opens_at {
                Some(at) => drop(timeout_at(at, door.changed()).await),
                None => drop(door.changed().await),
            }
        }
    }

    /// Closing the channel afterwards gives the guest's caller its response.
    pub async fn serve_guest(channel: &mut Channel) -> io::Result<()> {
        channel.send(&ToLayer::Start).await?;
        channel.receive::<FromLayer>().await.map(drop)
    }

    pub fn begin_own(&self, route: &str) {
        self.door.send_modify(|door| {
            door.phase = Phase::Own(route.to_owned(), Instant::now());
            door.guests.clear();
            door.tally.requests += 1;
        });
    }

    /// Returns the routes that the host may have called, or `None` if a guest is still running.
    pub fn end_own(&self) -> Option<BTreeSet<String>> {
        self.close();
        let door = self.door.borrow();
        (door.guests_inside == 0).then(|| door.guests.clone())
    }

    pub fn begin_repeats(&self, route: &str, mut called: BTreeSet<String>) {
        // That would be the test's next request.
        called.remove(route);
        self.door.send_modify(|door| door.phase = Phase::Repeating(route.to_owned(), called));
    }

    pub fn close(&self) {
        self.door.send_modify(|door| door.phase = Phase::Closed);
    }

    /// From now on every request is a guest.
    pub fn finish(&self) -> Tally {
        let mut tally = Tally::default();
        self.door.send_modify(|door| {
            door.phase = Phase::Over;
            tally = std::mem::take(&mut door.tally);
        });
        tally
    }
}
