//! Where `--schema` leads: a file of SQL, a folder of migrations, or a database.

use crate::input::files_in;
use anyhow::{Context, Result, ensure};
use causal_analysis::CheckQuery;
use std::path::Path;

/// What messages call a schema that came from a URL.
pub const DATABASE: &str = "the database";
/// After one of these, a migration says how it is undone.
const UNDOING: [&str; 3] = ["-- migrate:down", "-- +goose down", "-- +migrate down"];

pub fn add(query: CheckQuery, source: &Path) -> Result<CheckQuery> {
    if let Some(url) = source.to_str().filter(|text| text.contains("://")) {
        return Ok(query.schema(DATABASE, &of_database(url)?));
    } else if !source.is_dir() {
        return add_file(query, source);
    }
    let files = files_in(source).collect::<Result<Vec<_>, _>>();
    let mut files = files.with_context(|| format!("cannot list {}", source.display()))?;
    files.retain(|file| is_migration(file));
    ensure!(!files.is_empty(), "{} has no .sql files (--schema)", source.display());
    files.sort_by_cached_key(|file| in_natural_order(file));
    files.iter().try_fold(query, |query, file| add_file(query, file))
}

#[cfg(feature = "postgres")]
fn of_database(url: &str) -> Result<String> {
    crate::database::DatabaseUrl::parse(url)?
        .context("--schema reads only postgres:// URLs")?
        .schema()
}

#[cfg(not(feature = "postgres"))]
fn of_database(_: &str) -> Result<String> {
    anyhow::bail!("--schema with a URL needs the feature `postgres`")
}

/// sqlx's `…down.sql`, Diesel's `down.sql` and Flyway's `U1__….sql` undo one.
fn is_migration(file: &Path) -> bool {
    let name = file.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
    let is_flyways_undo =
        name.strip_prefix('u').is_some_and(|it| it.starts_with(|c: char| c.is_ascii_digit()));
    name.ends_with(".sql") && name != "down.sql" && !name.ends_with(".down.sql") && !is_flyways_undo
}

/// With its numbers padded, so that `2_b.sql` comes before `10_a.sql`.
fn in_natural_order(file: &Path) -> Vec<u8> {
    let runs = file
        .as_os_str()
        .as_encoded_bytes()
        .chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit());
    let padding =
        |run: &[u8]| if run[0].is_ascii_digit() { 20_usize.saturating_sub(run.len()) } else { 0 };
    runs.flat_map(|run| std::iter::repeat_n(b'0', padding(run)).chain(run.iter().copied()))
        .collect()
}

fn add_file(query: CheckQuery, file: &Path) -> Result<CheckQuery> {
    let name = file.display().to_string();
    let bytes = std::fs::read(file).with_context(|| format!("cannot read {name} (--schema)"))?;
    ensure!(
        !bytes.starts_with(b"PGDMP"),
        "{name} is an archive; use `pg_restore --schema-only -f FILE` first"
    );
    let (text, _, is_damaged) = encoding_rs::UTF_8.decode(&bytes);
    ensure!(!is_damaged && !text.contains('\0'), "{name} is not text in UTF-8 (--schema)");
    let text =
        text.replace("\r\n", "\n").replace(['\r'], "\n").replace(['\u{a0}', '\u{feff}'], " ");
    let lower = text.to_ascii_lowercase();
    let end = UNDOING.iter().filter_map(|mark| lower.find(mark)).min();
    Ok(query.schema(&name, &text[..end.unwrap_or(text.len())]))
}
