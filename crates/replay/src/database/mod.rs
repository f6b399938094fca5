//! Saving a database's rows and sequences, and putting them back.
//!
//! The rows of every table are mirrored in memory, as text and in the order in which they lie. A
//! table is read again only when its mark has changed.

mod catalog;
mod restore;

pub use catalog::{Catalog, Column, SequenceId, Storage, Table, TableId};
pub use restore::Rewrite;

use crate::settings::Settings;
use crate::trouble::Trouble;
use futures_util::future::try_join_all;
use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;
use tokio::task::JoinHandle;
use tokio_postgres::types::Type;
use tokio_postgres::{Client, NoTls};

const CONNECT_TIME: Duration = Duration::from_secs(10);
/// Text must spell each value exactly, and a scan must give the rows in their order.
const SESSION: &str = "
    SET extra_float_digits = 3; SET DateStyle = ISO; SET IntervalStyle = postgres; SET TimeZone = UTC;
    SET xmloption = content; SET row_security = off; SET array_nulls = on;
    SET synchronize_seqscans = off; SET max_parallel_workers_per_gather = 0; SET jit = off;
    SET default_transaction_isolation = 'read committed'; SET synchronous_commit = off;
    SET statement_timeout = 0; SET lock_timeout = '2s'";

pub type Rows = Arc<Vec<String>>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Position {
    pub last_value: i64,
    pub is_called: bool,
}

impl Position {
    /// The value that the sequence gives next.
    pub fn next(self) -> i64 {
        self.last_value.saturating_add(i64::from(self.is_called))
    }
}

/// A database at one time. States share the tables in which they do not differ.
#[derive(Clone, Debug, Default)]
pub struct State {
    pub catalog: Arc<Catalog>,
    /// By [`TableId`], and by [`SequenceId`].
    pub tables: Vec<Rows>,
    pub sequences: Vec<Position>,
}

impl State {
    /// The tables whose rows differ, or lie in another order.
    pub fn differences(&self, other: &Self) -> BTreeSet<TableId> {
        let pairs = self.tables.iter().zip(&other.tables).enumerate();
        pairs
            .filter(|(_, (a, b))| !Arc::ptr_eq(a, b) && a != b)
            .map(|(at, _)| TableId(at))
            .collect()
    }
}

/// What was last seen of one database.
#[derive(Default)]
pub struct Mirror {
    pub name: Arc<str>,
    state: State,
    /// For each table, text that changes with its rows.
    marks: Vec<String>,
    schema_mark: String,
    /// The transactions that had ended at the last look at every table.
    snapshot: String,
}

impl Mirror {
    /// Of a database that has not been looked at.
    pub fn of(name: Arc<str>) -> Self {
        Self { name, ..Self::default() }
    }
}

/// A connection of our own, which does not pass the relay.
pub struct Database {
    client: Client,
    connection: JoinHandle<()>,
    max_bytes: u64,
    mirror: Mirror,
}

/// The command may be what starts the database, so one that cannot be reached is no error yet.
pub async fn check_size(settings: &Settings) -> anyhow::Result<()> {
    let name = settings.login.get_dbname().or(settings.login.get_user()).unwrap_or_default();
    let Ok(database) = Database::connect(settings, Mirror::of(name.into())).await else {
        return Ok(());
    };
    let too_large = database.read_schema_mark().await.map(|(_, bytes)| database.too_large(bytes));
    database.close().await;
    too_large.ok().flatten().map_or(Ok(()), |why| Err(anyhow::anyhow!(why)))
}

impl Database {
    pub async fn connect(settings: &Settings, mirror: Mirror) -> Result<Self, Trouble> {
        let mut login = settings.login.clone();
        login.dbname(&*mirror.name).application_name("causal replay");
        let connect = async {
            let stream = settings.upstream.connect().await?;
            anyhow::Ok(login.connect_raw(stream, NoTls).await?)
        };
        let connected = tokio::time::timeout(CONNECT_TIME, connect).await;
        let (client, connection) = (connected.map_err(Into::into).flatten()).map_err(|error| {
            Trouble::Database(format!("cannot connect to {}: {error:#}", settings.upstream))
        })?;
        let connection = tokio::spawn(async { drop(connection.await) });
        client.batch_execute(SESSION).await?;
        Ok(Self { client, connection, max_bytes: settings.max_bytes, mirror })
    }

    pub async fn close(self) -> Mirror {
        drop(self.client);
        let _ = self.connection.await;
        self.mirror
    }

    pub fn is_open_on(&self, name: &str) -> bool {
        *self.mirror.name == *name && !self.client.is_closed()
    }

    pub fn schema_mark(&self) -> &str {
        &self.mirror.schema_mark
    }

    async fn read_schema_mark(&self) -> Result<(String, u64), Trouble> {
        let rows = self.client.query_typed(include_str!("queries/schema_mark.sql"), &[]).await?;
        Ok((rows[0].get("mark"), rows[0].get::<_, i64>("bytes") as u64))
    }

    fn too_large(&self, bytes: u64) -> Option<String> {
        (bytes > self.max_bytes).then(|| {
            format!(
                "the database is too large to save: its tables take {} MiB, and the limit is {} MiB (--max-database-size)",
                bytes.div_ceil(1 << 20),
                self.max_bytes >> 20
            )
        })
    }

    /// The whole database, as it is now. Its catalog is the last one's unless that has changed.
    pub async fn look(&mut self) -> Result<State, Trouble> {
        let now = self.client.query_typed("SELECT txid_current_snapshot()::text", &[]).await?;
        let snapshot: String = now[0].get(0);
        if snapshot == self.mirror.snapshot {
            return self.look_at(&BTreeSet::new()).await;
        }
        let (schema_mark, bytes) = self.read_schema_mark().await?;
        if let Some(why) = self.too_large(bytes) {
            return Err(Trouble::Database(why));
        }
        if schema_mark != self.mirror.schema_mark {
            let catalog = Catalog::read(&self.client).await?;
            if catalog != *self.mirror.state.catalog {
                let count = catalog.tables.len();
                let tables = vec![Rows::default(); count];
                self.mirror.state =
                    State { catalog: catalog.into(), tables, sequences: Vec::new() };
                self.mirror.marks = vec![String::new(); count];
            }
            self.mirror.schema_mark = schema_mark;
        }
        let state = self.look_at_all().await?;
        self.mirror.snapshot = snapshot;
        Ok(state)
    }

    /// Every table, for a schema that has not changed since the last look.
    pub async fn look_at_all(&mut self) -> Result<State, Trouble> {
        let tables = self.mirror.state.catalog.saved_tables().collect();
        self.look_at(&tables).await
    }

    /// The same, if no other table has changed since the last look.
    pub async fn look_at(&mut self, tables: &BTreeSet<TableId>) -> Result<State, Trouble> {
        let catalog = self.mirror.state.catalog.clone();
        let is_saved = |id: &TableId| catalog.table(*id).storage == Storage::Saved;
        let tables: Vec<TableId> = tables.iter().copied().filter(is_saved).collect();
        let unforcing = restore::set_row_security(&catalog, &tables, "NO FORCE");
        if unforcing.is_empty() {
            self.read(&tables).await?;
        } else {
            let read = match self.client.batch_execute(&format!("BEGIN; {unforcing}")).await {
                Ok(()) => self.read(&tables).await,
                Err(error) => Err(error.into()),
            };
            self.client.batch_execute("ROLLBACK").await?;
            read?;
        }
        Ok(self.mirror.state.clone())
    }

    async fn read(&mut self, tables: &[TableId]) -> Result<(), Trouble> {
        let (marks, sequences) = tokio::try_join!(self.marks(tables), self.positions())?;
        let marks = tables.iter().copied().zip(marks);
        let changed: Vec<_> = marks.filter(|(id, mark)| self.mirror.marks[id.0] != *mark).collect();
        let rows = try_join_all(changed.iter().map(|(id, mark)| self.rows(*id, mark))).await?;
        for ((id, mark), rows) in changed.into_iter().zip(rows) {
            self.mirror.marks[id.0] = mark;
            if *self.mirror.state.tables[id.0] != rows {
                self.mirror.state.tables[id.0] = rows.into();
            }
        }
        self.mirror.state.sequences = sequences;
        Ok(())
    }

    /// A row that is inserted or updated has a newer transaction than any that it replaces.
    async fn marks(&self, tables: &[TableId]) -> Result<Vec<String>, Trouble> {
        let catalog = &self.mirror.state.catalog;
        let mark = |&id: &TableId| {
            let table = &catalog.table(id).sql;
            format!("(SELECT concat(count(*), ' ', sum(xmin::text::int8)) FROM ONLY {table})")
        };
        self.texts(tables.iter().map(mark).collect()).await
    }

    async fn positions(&self) -> Result<Vec<Position>, Trouble> {
        let sequences = self.mirror.state.catalog.sequences.iter();
        let each =
            sequences.map(|it| format!("(SELECT concat(is_called, last_value) FROM {})", it.sql));
        let position = |text: &String| Position {
            last_value: text[1..].parse().unwrap_or_default(),
            is_called: text.starts_with('t'),
        };
        Ok(self.texts(each.collect()).await?.iter().map(position).collect())
    }

    async fn texts(&self, expressions: Vec<String>) -> Result<Vec<String>, Trouble> {
        if expressions.is_empty() {
            return Ok(Vec::new());
        }
        let query = format!("SELECT ARRAY[{}]", expressions.join(", "));
        Ok(self.client.query_typed(&query, &[]).await?[0].get(0))
    }

    async fn rows(&self, table: TableId, mark: &str) -> Result<Vec<String>, Trouble> {
        if mark.starts_with("0 ") {
            return Ok(Vec::new());
        }
        let table = &self.mirror.state.catalog.table(table).sql;
        let query = format!("SELECT ARRAY(SELECT (r.*)::text FROM ONLY {table} r)");
        Ok(self.client.query_typed(&query, &[]).await?[0].get(0))
    }

    /// Whether one of these processes waits for a lock.
    pub async fn is_blocked(&self, backends: &[i32]) -> Result<bool, Trouble> {
        let query = "SELECT FROM unnest($1) pid WHERE cardinality(pg_blocking_pids(pid)) > 0";
        Ok(!self.client.query_typed(query, &[(&backends, Type::INT4_ARRAY)]).await?.is_empty())
    }

    /// Ends the processes of a request that hangs, so that it leaves no lock and writes no more.
    pub async fn terminate(&self, backends: &[i32]) -> Result<(), Trouble> {
        let query = "SELECT pg_terminate_backend(pid) FROM pg_stat_activity
            WHERE pid = ANY($1) AND datname = current_database() AND pid <> pg_backend_pid()";
        self.client.query_typed(query, &[(&backends, Type::INT4_ARRAY)]).await?;
        Ok(())
    }
}
