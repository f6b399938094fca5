//! Watching a test's own request.

use super::{Director, stopped};
use crate::database::State;
use crate::request::{Request, check_writes, is_safe};
use crate::sql::Words;
use crate::traffic::{self, SETTLE};
use crate::trouble::Trouble;
use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;
use tokio::time::Instant;
use tower_causal::replay::wire::{Arrival, Channel, FromLayer, Obstacle, ToLayer};

/// A request that can be replayed.
pub(super) struct Watched {
    pub request: Request,
    pub database: Arc<str>,
    pub took: Duration,
    pub lingers: bool,
    pub calls: BTreeSet<String>,
}

/// The database just before the request's first statement.
struct Saved {
    name: Arc<str>,
    state: State,
    schema_mark: String,
}

impl Director {
    pub(super) async fn watch(
        &mut self,
        route: &str,
        arrival: &Arrival,
        channel: &mut Channel,
    ) -> Option<Watched> {
        self.traffic.watch();
        self.turns.begin_own(route);
        channel.send(&ToLayer::Start).await.ok()?;
        let (traffic, mut began, mut saved) = (self.traffic.clone(), Instant::now(), None);
        let answer = loop {
            tokio::select! {
                answer = channel.receive() => break answer,
                () = traffic.until(|state| state.database_to_save().is_some()) => {
                    let saving = Instant::now();
                    saved = Some(self.save().await);
                    began += saving.elapsed();
                    traffic.saved();
                }
                () = traffic.until(traffic::State::should_disconnect) => self.disconnect().await,
                () = stopped(self.stopping.clone()) => return None,
            }
        };
        let took = began.elapsed();
        let Ok(FromLayer::Answered { status, obstacle }) = answer else {
            self.could_not_watch(route, &Trouble::NoResponse);
            return None;
        };
        if let Some(obstacle @ Obstacle::Upgrade) = obstacle {
            self.plan.could_not_watch(route, &Trouble::Obstacle(obstacle));
            return None;
        } else if let Some(obstacle @ Obstacle::ResponseStreams) = obstacle
            && !is_safe(&arrival.method)
        {
            // Its writes may be yet to come.
            self.plan.could_not_watch(route, &Trouble::Obstacle(obstacle));
        }
        let judged = match saved? {
            Ok(saved) => self.judge(route, arrival, (status, obstacle), saved).await,
            Err(trouble) => Err(trouble),
        };
        match judged {
            Ok(watched) => watched.map(|watched| Watched { took, ..watched }),
            Err(trouble) => {
                self.could_not_watch(route, &trouble);
                None
            }
        }
    }

    fn could_not_watch(&mut self, route: &str, trouble: &Trouble) {
        let is_write = |statement: &traffic::Statement| Words::of(&statement.text).is_write();
        if self.traffic.look(|state| state.log().iter().any(is_write)) {
            self.plan.could_not_watch(route, trouble);
        }
    }

    async fn save(&mut self) -> Result<Saved, Trouble> {
        let name = self.traffic.look(traffic::State::database_to_save).unwrap_or_default();
        let database = self.connect(&name).await?;
        let state = database.look().await?;
        let schema_mark = database.schema_mark().to_owned();
        self.note_ignored_columns(&state.catalog);
        Ok(Saved { name, state, schema_mark })
    }

    /// `None` if it has no part in a race, or cannot be replayed.
    async fn judge(
        &mut self,
        route: &str,
        arrival: &Arrival,
        (status, obstacle): (u16, Option<Obstacle>),
        saved: Saved,
    ) -> Result<Option<Watched>, Trouble> {
        let sent = self.traffic.look(|state| state.log().len());
        let mut request = self.describe(route, arrival, status, &saved).await?;
        if !self.plan.is_of_interest(&request) {
            return Ok(None);
        }
        let mut lingers = false;
        if obstacle.is_none()
            && !self.settings.skips(route)
            && self.plan.has_pairs(&request, &self.settings)
        {
            self.traffic.settle(SETTLE).await;
            request = self.describe(route, arrival, status, &saved).await?;
            let is_step =
                |it: &traffic::Statement| saved.state.catalog.is_step(&Words::of(&it.text));
            lingers = self.traffic.look(|state| state.log()[sent..].iter().any(is_step));
        }
        self.plan.count(&request);

        let calls = self.turns.end_own();
        let checked = self.traffic.look(|state| match obstacle {
            _ if self.settings.skips(route) => Err(Trouble::Skipped),
            Some(obstacle) => Err(Trouble::Obstacle(obstacle)),
            None if state.watched_databases().len() > 1 => Err(Trouble::SeveralDatabases),
            None => check_writes(&saved.state.catalog, state.log()),
        });
        match checked.and_then(|()| calls.ok_or(Trouble::NotAlone)) {
            Ok(calls) => Ok(Some(Watched {
                request,
                database: saved.name,
                took: Duration::ZERO,
                lingers,
                calls,
            })),
            Err(trouble) => {
                self.plan.pass_over(&request, &trouble, &self.settings);
                Ok(None)
            }
        }
    }

    async fn describe(
        &mut self,
        route: &str,
        arrival: &Arrival,
        status: u16,
        saved: &Saved,
    ) -> Result<Request, Trouble> {
        let database = self.connect(&saved.name).await?;
        let after = database.look().await?;
        if database.schema_mark() != saved.schema_mark {
            return Err(Trouble::ChangesSchema);
        }
        let log = self.traffic.look(|state| state.log().to_vec());
        Ok(Request::new(route, arrival, status, &log, [&saved.state, &after]))
    }
}
