//! A service's source files, and the SQL that is written out in them.

use super::literals;
use crate::output::note;
use causal_analysis::sql_text::Shape;
use causal_cli::report::Place;
use std::collections::HashMap;
use std::path::{Path, PathBuf};
use walkdir::{DirEntry, WalkDir};

const EXTENSIONS: [&str; 18] = [
    "rs", "py", "js", "cjs", "mjs", "jsx", "ts", "mts", "tsx", "go", "java", "kt", "scala", "rb",
    "php", "cs", "ex", "sql",
];
/// Folders of what is built, installed or run only as a test. A statement there is not the service's.
const PASSED_OVER: [&str; 10] = [
    "target",
    "dist",
    "build",
    "node_modules",
    "site-packages",
    "vendor",
    "tests",
    "test",
    "__tests__",
    "benches",
];
/// A larger file was generated, or is a dump.
const MAX_FILE_BYTES: u64 = 1 << 20;
/// A current folder with more entries is taken for no project's, and is not read.
const MAX_ENTRIES: usize = 50_000;

#[derive(Debug, Default)]
pub struct Tree {
    /// By their names. Each is a path from the current folder, if it is below that.
    files: HashMap<String, Vec<String>>,
    /// By their words.
    statements: HashMap<String, Vec<(Shape, Place)>>,
}

impl Tree {
    pub fn read(folders: &[PathBuf]) -> Self {
        let entries = match folders {
            [] => Vec::from_iter(walk(Path::new(".")).take(MAX_ENTRIES + 1)),
            given => given.iter().flat_map(|folder| walk(folder)).collect(),
        };
        let mut tree = Self::default();
        if folders.is_empty() && entries.len() > MAX_ENTRIES {
            note(
                "note: this folder is too large to search for statements. Name the service's with --source",
            );
            return tree;
        }
        let here = Path::new(".").canonicalize().unwrap_or_default();
        for entry in entries.iter().filter(|entry| is_source(entry)) {
            if let Ok(path) = entry.path().canonicalize() {
                tree.add(path.strip_prefix(&here).unwrap_or(&path));
            }
        }
        tree
    }

    fn add(&mut self, path: &Path) {
        let file = path.to_string_lossy().replace(std::path::MAIN_SEPARATOR, "/");
        let namesakes = self.files.entry(name_of(&file).to_owned()).or_default();
        if namesakes.contains(&file) {
            return;
        }
        namesakes.push(file.clone());
        let text = std::fs::read(path).unwrap_or_default();
        for (line, sql) in literals::statements(&file, &String::from_utf8_lossy(&text)) {
            if let Some(shape) = Shape::of(&sql) {
                let alike = self.statements.entry(shape.words.clone()).or_default();
                alike.push((shape, Place { file: file.clone(), line }));
            }
        }
    }

    /// The one place where the whole statement is written. A test's copy of it does not count.
    pub fn find(&self, sql: &str) -> Option<Place> {
        let ran = Shape::of(sql)?;
        let written = self.statements.get(&ran.words)?.iter().filter(|it| it.0.could_run_as(&ran));
        let (tests, others): (Vec<_>, Vec<_>) =
            written.map(|(_, place)| place).partition(|place| is_test(&place.file));
        match (&others[..], &tests[..]) {
            ([place], _) | ([], [place]) => Some((*place).clone()),
            _ => None,
        }
    }

    /// The one file whose path ends as this recorded one does, or the other way round. A service may
    /// have been built in another folder, or have run in a container.
    pub fn ending_like(&self, recorded: &str) -> Option<&str> {
        let namesakes = self.files.get(name_of(recorded))?.iter();
        let is_alike = |file: &&String| {
            Path::new(recorded).ends_with(file) || Path::new(file).ends_with(recorded)
        };
        let alike = Vec::from_iter(namesakes.filter(is_alike));
        self.exactly(recorded).or(if let [file] = alike[..] { Some(file) } else { None })
    }

    /// The file at this very path.
    pub fn exactly(&self, recorded: &str) -> Option<&str> {
        let namesakes = self.files.get(name_of(recorded))?;
        let recorded = Path::new(recorded).canonicalize().ok()?;
        let is_same =
            |file: &&String| Path::new(file).canonicalize().is_ok_and(|it| it == recorded);
        namesakes.iter().find(is_same).map(String::as_str)
    }
}

fn walk(folder: &Path) -> impl Iterator<Item = DirEntry> + use<> {
    let is_searched = |entry: &DirEntry| {
        let name = entry.file_name().to_string_lossy();
        let is_passed_over = entry.file_type().is_dir()
            && (PASSED_OVER.contains(&&*name) || entry.path().join("pyvenv.cfg").exists());
        entry.depth() == 0 || !name.starts_with('.') && !is_passed_over
    };
    WalkDir::new(folder).into_iter().filter_entry(is_searched).flatten()
}

fn is_source(entry: &DirEntry) -> bool {
    let extension = entry.path().extension().and_then(|extension| extension.to_str());
    extension.is_some_and(|extension| EXTENSIONS.contains(&extension))
        && entry.metadata().is_ok_and(|file| file.is_file() && file.len() <= MAX_FILE_BYTES)
}

fn name_of(file: &str) -> &str {
    file.rsplit('/').next().unwrap_or(file)
}

fn is_test(file: &str) -> bool {
    name_of(file).split(['_', '.', '-']).any(|word| ["test", "tests", "spec"].contains(&word))
}
