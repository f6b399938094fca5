//! The file of accepted findings: one group a line, as `check` titles it.

use crate::output::{escaped, note};
use anyhow::{Context, Result, bail};
use causal_analysis::{FindingGroup, FindingKind, Prediction, Report};
use std::collections::HashMap;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

#[derive(Clone)]
pub struct Accepted {
    path: PathBuf,
    /// By [`key`], each with its line's number and its spelling.
    titles: HashMap<String, (usize, String)>,
    /// The file's text so far, in UTF-8.
    text: String,
}

fn normal(title: &str) -> String {
    title.split_whitespace().collect::<Vec<_>>().join(" ")
}

/// Without a comment after it, or the count that the screen shows.
fn bare(line: &str) -> &str {
    let line = line.split_once(" # ").map_or(line, |(title, _)| title);
    let is_count = |rest: &str| {
        let number = rest.strip_suffix(" times)").or(rest.strip_suffix(" time)"));
        number.is_some_and(|it| it.bytes().all(|byte| byte.is_ascii_digit() || byte == b','))
    };
    line.rsplit_once(" (").filter(|(_, rest)| is_count(rest)).map_or(line, |(title, _)| title)
}

fn title(group: &impl ToString) -> String {
    bare(&normal(&escaped(group.to_string()))).to_owned()
}

/// A route is the same with or without a slash at its end.
fn key(title: &str) -> String {
    title
        .replace("/,", ",")
        .split(' ')
        .map(|word| word.trim_end_matches('/'))
        .collect::<Vec<_>>()
        .join(" ")
}

impl Accepted {
    pub fn read(path: &Path, may_be_absent: bool) -> Result<Self> {
        let name = path.display();
        let bytes = match std::fs::read(path) {
            Err(error) if error.kind() == ErrorKind::NotFound && may_be_absent => Vec::new(),
            read => read.with_context(|| format!("cannot read {name}; --accept-new makes it"))?,
        };
        let (text, _, is_damaged) = encoding_rs::UTF_8.decode(&bytes);
        if is_damaged || text.contains('\0') {
            bail!("{name} is not UTF-8");
        }
        let mut titles = HashMap::new();
        for (number, line) in (1..).zip(text.replace("\r\n", "\n").split(['\n', '\r']).map(normal))
        {
            let is_title = FindingKind::ALL.iter().any(|kind| {
                line.trim_start_matches("predicted ").starts_with(&format!("{kind}: "))
            });
            if is_title {
                titles.entry(key(bare(&line))).or_insert((number, bare(&line).to_owned()));
            } else if !line.is_empty() && !line.starts_with('#') {
                bail!(
                    "{name}:{number}: expected a finding's title, such as `race: cart PUT /carts/{{id}}`, or a comment after `#`"
                );
            }
        }
        Ok(Self { path: path.to_owned(), titles, text: text.into_owned() })
    }

    fn has(&self, group: &impl ToString) -> bool {
        self.titles.contains_key(&key(&title(group)))
    }

    pub fn lists(&self, group: &FindingGroup<'_>) -> bool {
        self.has(group) || group.titles_by_path().iter().all(|by_path| self.has(by_path))
    }

    pub fn lists_prediction(&self, prediction: &Prediction<'_>) -> bool {
        prediction.titles().all(|title| self.has(&title))
    }

    /// Notes each line that names nothing in the report, since its race is gone or its title wrong.
    pub fn note_unused(&self, report: &Report<'_>) {
        let mut unused = self.titles.clone();
        let groups = || report.findings.iter().chain(&report.possible);
        let by_path = groups().flat_map(FindingGroup::titles_by_path).map(|it| title(&it));
        let predicted = report.predicted.iter().flat_map(Prediction::titles).map(|it| title(&it));
        for used in groups().map(title).chain(by_path).chain(predicted) {
            unused.remove(&key(&used));
        }
        let mut unused: Vec<_> = unused.into_values().collect();
        unused.sort_unstable();
        for (line, title) in unused {
            note(format_args!("note: {}:{line}: nothing matches `{title}`", self.path.display()));
        }
    }

    /// Adds the groups that the file lacks, and returns how many those were.
    pub fn add(&mut self, groups: impl Iterator<Item = String>) -> Result<u64> {
        let new: Vec<String> = groups
            .map(|group| title(&group))
            .filter(|title| self.titles.insert(key(title), (0, title.clone())).is_none())
            .collect();
        if !self.text.is_empty() && !self.text.ends_with('\n') {
            self.text.push('\n');
        }
        self.text.extend(new.iter().flat_map(|title| [title, "\n"]));
        crate::output::write_to(Some(&self.path), |out| out.write_all(self.text.as_bytes()))?;
        Ok(new.len() as u64)
    }
}
