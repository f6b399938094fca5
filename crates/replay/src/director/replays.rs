//! Replaying a request's pairs, and putting the rows back.

use super::Director;
use crate::database::{Rewrite, State, TableId};
use crate::pair::{self, Verdict};
use crate::plan::{Candidate, Kept};
use crate::report::Found;
use crate::settings::Settings;
use crate::stage::Stage;
use crate::traffic::{self, SETTLE, now_us};
use crate::trouble::Trouble;
use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;
use tokio::time::{Instant, timeout};

/// To truncate a table, those that refer to it must be rewritten too. That is not done for more rows.
const MAX_REFERRING_ROWS: usize = 10_000;

/// The longest that the last repeat's late write is waited for, once the first one's has come.
const MAX_LATENESS: Duration = Duration::from_secs(2);

/// `None` for a pair of which one never wrote.
type Tried = Result<Option<Vec<Found>>, Trouble>;

impl Director {
    pub(super) async fn replay(&mut self, kept: &Arc<Kept>, database: Arc<str>) {
        let candidates = self.plan.candidates(kept, &self.settings);
        if candidates.is_empty() {
            return;
        }
        let (began, began_us) = (Instant::now(), now_us());
        let requests = candidates.iter().flat_map(|candidate| &candidate.starts[0]);
        self.turns.begin_repeats(
            &kept.request.route,
            requests.clone().flat_map(|it| it.calls.clone()).collect(),
        );
        let writes = requests.flat_map(|it| it.request.write_templates.clone()).collect();
        self.traffic.replay(database.clone(), kept.request.before.catalog.clone(), writes);
        let results = self.replay_and_restore(&candidates, &database).await;
        let results = results.unwrap_or_else(|trouble| vec![Err(trouble); candidates.len()]);
        for (candidate, result) in candidates.iter().zip(results) {
            self.plan.record(candidate, result.as_ref().map(Option::is_some));
            self.races.extend(result.into_iter().flatten().flatten());
        }
        (self.settings.progress)(None);
        self.spent += began.elapsed();
        self.windows.push(began_us..now_us());
    }

    async fn replay_and_restore(
        &mut self,
        candidates: &[Candidate],
        name: &Arc<str>,
    ) -> Result<Vec<Tried>, Trouble> {
        let time_left = self.settings.time.map(|time| time.saturating_sub(self.spent));
        if time_left.is_some_and(|time| time.is_zero()) {
            return Err(Trouble::OutOfTime);
        }
        let is_idle = self.traffic.until(|state| !state.is_database_busy(name));
        timeout(SETTLE, is_idle).await.map_err(|_| Trouble::OpenTransaction)?;

        let (settings, traffic, stopping) =
            (self.settings.clone(), self.traffic.clone(), self.stopping.clone());
        let (trace_prefix, hidden_names) = (self.trace_prefix, self.hidden_tables.clone());
        let database = self.connect(name).await?;
        let after = database.look().await?;
        let catalog = after.catalog.clone();
        if !Arc::ptr_eq(&catalog, &candidates[0].starts[0][0].request.before.catalog) {
            return Err(Trouble::ChangesSchema);
        }
        let mut stage = Stage {
            database,
            traffic: &traffic,
            stopping,
            deadline: time_left.map(|time| Instant::now() + time),
            trace_prefix,
            watched: catalog
                .saved_tables()
                .filter(|&id| hidden_names.contains(&catalog.table(id).sql))
                .collect(),
            touched: BTreeSet::new(),
            last: after.clone(),
            orders: 0,
            lingers: false,
        };
        let results = try_until_all_is_seen(&mut stage, candidates, &settings).await;

        let Stage { watched, touched, orders, .. } = stage;
        self.hidden_tables.extend(watched.iter().map(|&id| catalog.table(id).sql.clone()));
        self.orders += orders;
        if let Err(trouble) = self.restore(name, &after, touched).await {
            self.damage =
                Some(format!("the rows of the database {name} could not be put back: {trouble}"));
        }
        Ok(results)
    }

    /// `touched` are the tables that may differ from the state, or have gaps.
    async fn restore(
        &mut self,
        name: &Arc<str>,
        state: &State,
        touched: BTreeSet<TableId>,
    ) -> Result<(), Trouble> {
        let referrers = state.catalog.with_referrers(&touched);
        let referring_rows: usize =
            referrers.difference(&touched).map(|id| state.tables[id.0].len()).sum();
        if referring_rows <= MAX_REFERRING_ROWS
            && self.connect(name).await?.put_back(state, &touched, Rewrite::Truncate).await.is_ok()
        {
            return Ok(());
        }
        let database = self.connect(name).await?;
        database.look_at_all().await?;
        database.put_back(state, &BTreeSet::new(), Rewrite::Delete).await
    }
}

/// An order looks only at the tables that its statements lead to. If another turns out to have changed,
/// the verdicts are void, and the next attempt looks there too. So they are if a write came after its
/// response, and the next attempt waits for such writes.
async fn try_until_all_is_seen(
    stage: &mut Stage<'_>,
    candidates: &[Candidate],
    settings: &Settings,
) -> Vec<Tried> {
    let began = Instant::now();
    let mut trouble = Trouble::HiddenWrite;
    for _ in 0..2 {
        let results = try_each(stage, candidates, settings).await;
        // What a request does after its response must be over before the rows go back.
        stage.traffic.drain();
        let stray = stage.traffic.look(traffic::State::stray_write);
        if let Some(stray) = stray {
            tokio::time::sleep(MAX_LATENESS.min(stray - began)).await;
        }
        stage.traffic.settle(SETTLE).await;
        stage.traffic.run(None);
        stage.traffic.forget_stray_write();

        let state = match stage.database.look_at_all().await {
            Ok(state) => state,
            Err(trouble) => return vec![Err(trouble); candidates.len()],
        };
        let hidden = stage.last.differences(&state);
        stage.remember(&state);
        if hidden.is_empty() && stray.is_none() {
            return results;
        }
        trouble = if stray.is_some() { Trouble::StrayWrite } else { Trouble::HiddenWrite };
        stage.lingers |= stray.is_some();
        stage.watched.extend(hidden);
    }
    vec![Err(trouble); candidates.len()]
}

async fn try_each(
    stage: &mut Stage<'_>,
    candidates: &[Candidate],
    settings: &Settings,
) -> Vec<Tried> {
    let mut results: Vec<Tried> = Vec::new();
    for (at, candidate) in candidates.iter().enumerate() {
        let progress = format!("replaying {} ({} of {})", candidate.name, at + 1, candidates.len());
        (settings.progress)(Some(&progress));
        // If the request does not repeat by itself, it will not beside another.
        let is_fatal = |(at, trouble): &(usize, &Trouble)| {
            let [a, b] = &candidates[*at].starts[0];
            !trouble.is_of_one_pair()
                || Arc::ptr_eq(a, b) && matches!(trouble, Trouble::DoesNotRepeat(_))
        };
        let mut troubles =
            results.iter().enumerate().filter_map(|(at, it)| Some((at, it.as_ref().err()?)));
        let result = match troubles.find(is_fatal) {
            Some((_, trouble)) => Err(trouble.clone()),
            None => try_from_each_state(stage, candidate, settings).await,
        };
        results.push(result);
    }
    results
}

/// What one state shows stands, even if the other cannot be judged.
async fn try_from_each_state(
    stage: &mut Stage<'_>,
    candidate: &Candidate,
    settings: &Settings,
) -> Tried {
    let mut all: Option<Vec<Found>> = None;
    for [a, b] in &candidate.starts {
        match pair::judge(stage, [a, b], settings).await {
            Ok(Verdict::Apart) => {}
            Ok(Verdict::Judged(found)) => all.get_or_insert_default().extend(found),
            Err(_) if all.as_ref().is_some_and(|found| !found.is_empty()) => break,
            Err(trouble) => return Err(trouble),
        }
    }
    Ok(all)
}
