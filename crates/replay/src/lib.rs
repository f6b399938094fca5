//! Runs a service's requests against each other in forced orders, and reports the outcomes that no
//! order in turn gives. This crate is a part of the `causal` command, and has no stable API.
//!
//! ```text
//! tests --> ReplayLayer (or the front) --> the service --> relay --> PostgreSQL
//!                ^ `turns`                                   ^ `traffic`   ^ `database`
//!                +---------------- `director` ---------------+-------------+
//! ```
//!
//! Only one request runs at a time, so the relay knows whose statement it has. The other's replies are held
//! too, which makes each order end the same way every time. Rows are saved as text, which needs no extension,
//! trigger or superuser.
//!
//! An order looks only at the tables that its statements lead to, through views, functions, triggers and
//! cascades. Every table is checked once after a request's pairs, and if another had changed they run again.
//! A request that wrote nothing is sent again too, unless it is a plain GET, since it may write from the other
//! state. Spans that repeats caused have `causal.replayed`, and are never judged.

// `director` watches each of the tests' own requests, and `plan` chooses its pairs. `pair` asks
// `stage` for the orders of one, `outcome` compares how they ended, and `report` puts that in words.
mod database;
mod director;
mod front;
mod link;
mod outcome;
mod pair;
mod plan;
mod recording;
mod report;
mod request;
mod secrets;
mod settings;
mod sql;
mod stage;
mod traffic;
mod trouble;
mod turns;

pub use {recording::Results, recording::otlp_spans, settings::Settings};

use anyhow::{Context, Result};
use axum::http::uri::Authority;
use causal_postgres::tap::Tap;
use director::Director;
use std::net::Ipv4Addr;
use std::sync::Arc;
use tokio::net::TcpListener;
use tokio::sync::{mpsc, watch};
use tokio::task::JoinHandle;
use tower_causal::ReplayLayer;
use traffic::Traffic;
use turns::Turns;

/// A replay that runs beside a command.
#[doc(hidden)]
#[derive(Debug)]
pub struct Replay {
    traffic: Traffic,
    /// What a layer needs to reach us.
    variable: String,
    stop: watch::Sender<bool>,
    director: JoinHandle<Results>,
}

impl Replay {
    /// Fails if the database is too large to save.
    pub async fn start(settings: Settings) -> Result<Self> {
        database::check_size(&settings).await?;
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?;
        let mut secret = [0; 16];
        getrandom::fill(&mut secret).ok().context("the system has no random numbers")?;
        let secret = format!("{:032x}", u128::from_ne_bytes(secret));
        let variable = format!("{} {secret}", listener.local_addr()?);

        let (settings, traffic) = (Arc::new(settings), Traffic::default());
        let (stop, stopping) = watch::channel(false);
        let (hosts, arrivals) = mpsc::unbounded_channel();
        let turns = Arc::new(Turns::new(secret, settings.clone(), hosts));
        tokio::spawn(turns.clone().accept(listener));
        let director = Director::new(settings, traffic.clone(), turns, stopping);
        Ok(Self { traffic, variable, stop, director: tokio::spawn(director.run(arrivals)) })
    }

    /// For the relay.
    pub fn tap(&self) -> Arc<dyn Tap> {
        Arc::new(self.traffic.clone())
    }

    /// The variable with which the command's `ReplayLayer` finds us, and its value.
    pub fn variable(&self) -> (&'static str, &str) {
        (tower_causal::replay::wire::VARIABLE, &self.variable)
    }

    /// Serves as the layer of the service at `app`.
    pub fn front(&self, listener: TcpListener, app: Authority) -> impl Future<Output = ()> + use<> {
        front::serve(listener, app, ReplayLayer::at(&self.variable))
    }

    /// Ends the order under way and puts the rows back. Later requests pass without replays.
    pub fn stop(&self) {
        self.stop.send_replace(true);
    }

    /// Returns once the rows are back. Statements that pass the relay later are not recorded.
    pub async fn finish(self) -> Result<Results> {
        self.stop();
        let results = self.director.await;
        self.traffic.end();
        results.context("the replay failed, and may not have put the rows back")
    }
}
