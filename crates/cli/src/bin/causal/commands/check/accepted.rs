//! The file of accepted findings: one group a line, as `check` titles it.

use crate::output::escaped;
use anyhow::{Context, Result, bail};
use causal_analysis::{FindingGroup, FindingKind};
use std::collections::HashSet;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

pub struct Accepted {
    path: PathBuf,
    titles: HashSet<String>,
    /// The file's text so far, in UTF-8.
    text: String,
}

fn normal(title: &str) -> String {
    title.split_whitespace().collect::<Vec<_>>().join(" ")
}

fn title(group: &impl ToString) -> String {
    normal(&escaped(group.to_string()))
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
        let mut titles = HashSet::new();
        for (number, line) in (1..).zip(text.replace("\r\n", "\n").split(['\n', '\r']).map(normal))
        {
            let is_title = FindingKind::ALL.iter().any(|kind| {
                line.trim_start_matches("predicted ").starts_with(&format!("{kind}: "))
            });
            if is_title {
                titles.insert(line);
            } else if !line.is_empty() && !line.starts_with('#') {
                bail!(
                    "{name}:{number}: expected a finding's title, such as `race: cart PUT /carts/{{id}}`, or a comment after `#`"
                );
            }
        }
        Ok(Self { path: path.to_owned(), titles, text: text.into_owned() })
    }

    pub fn has(&self, group: &impl ToString) -> bool {
        self.titles.contains(&title(group))
    }

    pub fn lists(&self, group: &FindingGroup<'_>) -> bool {
        self.has(group) || group.titles_by_path().iter().all(|by_path| self.has(by_path))
    }

    /// Adds the groups that the file lacks, and returns how many those were.
    pub fn add(&mut self, groups: impl Iterator<Item = String>) -> Result<u64> {
        let new: Vec<String> = groups
            .map(|group| title(&group))
            .filter(|title| self.titles.insert(title.clone()))
            .collect();
        if !self.text.is_empty() && !self.text.ends_with('\n') {
            self.text.push('\n');
        }
        self.text.extend(new.iter().flat_map(|title| [title, "\n"]));
        crate::output::write_to(Some(&self.path), |out| out.write_all(self.text.as_bytes()))?;
        Ok(new.len() as u64)
    }
}
