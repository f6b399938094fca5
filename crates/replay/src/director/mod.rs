//! Takes the tests' requests one at a time: watches each, replays its pairs, and lets its test go on.

mod replays;
mod watch;

use crate::database::{Database, Mirror, TableId};
use crate::link::Link;
use crate::plan::{Kept, Plan};
use crate::recording::Results;
use crate::report::Races;
use crate::settings::{Settings, names_column, names_route};
use crate::traffic::{self, Traffic};
use crate::trouble::Trouble;
use crate::turns::{Host, Turns};
use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::{mpsc, watch::Receiver};
use tokio::time::{Instant, sleep, sleep_until};
use tower_causal::replay::wire::ToLayer;

/// `DROP DATABASE` waits five seconds for others to leave, and need not come through the relay.
const IDLE: Duration = Duration::from_secs(1);
/// A server's process outlives its connection by about this.
const EXIT: Duration = Duration::from_millis(3);

pub struct Director {
    settings: Arc<Settings>,
    traffic: Traffic,
    turns: Arc<Turns>,
    stopping: Receiver<bool>,
    database: Option<Database>,
    /// That of the last connection, while there is none.
    mirror: Mirror,
    plan: Plan,
    races: Races,
    /// The names of tables that were written by SQL which does not name them.
    hidden_tables: BTreeSet<String>,
    /// The patterns of `--ignore-column` that have named a column.
    used_columns: BTreeSet<String>,
    trace_prefix: u64,
    /// When replays ran, in microseconds since the Unix epoch.
    windows: Vec<Range<u64>>,
    spent: Duration,
    orders: usize,
    /// Why rows could not be put back. Nothing is replayed after that.
    damage: Option<String>,
}

impl Director {
    pub fn new(
        settings: Arc<Settings>,
        traffic: Traffic,
        turns: Arc<Turns>,
        stopping: Receiver<bool>,
    ) -> Self {
        Self {
            settings,
            traffic,
            turns,
            stopping,
            database: None,
            mirror: Mirror::default(),
            plan: Plan::default(),
            races: Races::default(),
            hidden_tables: BTreeSet::new(),
            used_columns: BTreeSet::new(),
            trace_prefix: fastrand::u64(1..),
            windows: Vec::new(),
            spent: Duration::ZERO,
            orders: 0,
            damage: None,
        }
    }

    pub async fn run(mut self, mut hosts: mpsc::UnboundedReceiver<Host>) -> Results {
        let (traffic, mut last) = (self.traffic.clone(), Instant::now());
        while self.damage.is_none() {
            tokio::select! {
                biased;
                () = stopped(self.stopping.clone()) => break,
                () = traffic.until(traffic::State::should_disconnect) => {
                    self.plan.forget();
                    self.disconnect().await;
                }
                Some(host) = hosts.recv() => {
                    self.serve(host).await;
                    last = Instant::now();
                }
                () = sleep_until(last + IDLE), if self.database.is_some() => self.disconnect().await,
                // A kept request holds on to its service, whose end a test may be waiting for.
                () = sleep_until(last + self.settings.memory), if self.plan.has_history() => self.plan.forget(),
            }
        }
        self.disconnect().await;
        hosts.close();
        while let Ok(mut host) = hosts.try_recv() {
            tokio::spawn(async move { Turns::serve_guest(&mut host.channel).await });
        }
        self.finish()
    }

    async fn serve(&mut self, Host { route, arrival, mut channel, turn }: Host) {
        let watched = self.watch(&route, &arrival, &mut channel).await;
        if let Some(watched) = watched {
            let watch::Watched { request, database, took, lingers, calls } = watched;
            let kept = Arc::new(Kept { request, link: Link::new(channel), took, lingers, calls });
            self.replay(&kept, database).await;
            kept.link.tell(ToLayer::Resume);
            self.plan.keep(kept);
        }
        self.turns.close();
        self.traffic.pass();
        drop(turn);
    }

    async fn connect(&mut self, name: &Arc<str>) -> Result<&mut Database, Trouble> {
        let database = match self.database.take_if(|database| database.is_open_on(name)) {
            Some(database) => database,
            None => {
                self.disconnect().await;
                if self.mirror.name != *name {
                    self.plan.forget();
                    self.mirror = Mirror::of(name.clone());
                }
                Database::connect(&self.settings, std::mem::take(&mut self.mirror)).await?
            }
        };
        self.traffic.set_connected(true);
        Ok(self.database.insert(database))
    }

    async fn disconnect(&mut self) {
        if let Some(database) = self.database.take() {
            self.mirror = database.close().await;
            sleep(EXIT).await;
        }
        self.traffic.set_connected(false);
    }

    fn note_ignored_columns(&mut self, catalog: &crate::database::Catalog) {
        for pattern in &self.settings.ignored_columns {
            let is_named = |id: TableId| {
                let table = catalog.table(id);
                table.columns.iter().any(|column| names_column(pattern, &table.name, &column.name))
            };
            if !self.used_columns.contains(pattern) && catalog.saved_tables().any(is_named) {
                self.used_columns.insert(pattern.clone());
            }
        }
    }

    fn finish(mut self) -> Results {
        let tally = self.turns.finish();
        for route in &tally.guest_routes {
            self.plan.could_not_watch(route, &Trouble::NotAlone);
        }
        let is_unused = |pattern: &&String| !tally.routes.iter().any(|it| names_route(pattern, it));
        let routes = self.settings.skipped_routes.iter().filter(is_unused);
        let columns =
            self.settings.ignored_columns.iter().filter(|it| !self.used_columns.contains(*it));
        let mut notes = Vec::from_iter(
            routes.map(|it| format!("no request has the route `{it}` (--skip-route)")),
        );
        notes.extend(columns.map(|it| format!("no table has the column `{it}` (--ignore-column)")));

        let (mut coverage, judged) = self.plan.coverage();
        coverage.requests = tally.requests;
        coverage.orders = self.orders;
        let censor = tally.secrets.into_censor();
        let races = self.races.finish(&self.settings, &censor);
        Results {
            record: causal_analysis::replay::Record { races, coverage, judged },
            notes,
            damage: self.damage,
            censor,
            trace_prefix: self.trace_prefix,
            windows: self.windows,
        }
    }
}

async fn stopped(mut stopping: Receiver<bool>) {
    let _ = stopping.wait_for(|&stopping| stopping).await;
}
