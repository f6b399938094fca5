//! The file and line behind a finding: from its spans, or from its statements' text in the source.

mod literals;
mod tree;

use anyhow::{Result, ensure};
use causal_analysis::{Span, Step};
use causal_cli::report::{Locate, Place};
use std::path::PathBuf;
use std::sync::OnceLock;
use tree::Tree;

/// Each under OpenTelemetry's current name and its older one.
const FILE: [&str; 2] = ["code.file.path", "code.filepath"];
const LINE: [&str; 2] = ["code.line.number", "code.lineno"];
const MODULE: [&str; 2] = ["code.module.name", "code.namespace"];
/// Those that the reader must keep. The last may name a test.
pub const ATTRIBUTES: [&str; 7] =
    [FILE[0], FILE[1], LINE[0], LINE[1], MODULE[0], MODULE[1], "code.function"];

/// Folders of other people's code.
const LIBRARIES: [&str; 8] = [
    ".cargo",
    "registry",
    "rustc",
    "site-packages",
    "dist-packages",
    "node_modules",
    "vendor",
    "gems",
];
/// How many spans of a request's trace are searched for its handler.
const SEARCHED_SPANS: usize = 200;

#[derive(Debug)]
pub struct Sources {
    folders: Vec<PathBuf>,
    /// Read when a finding first needs it.
    tree: OnceLock<Tree>,
}

impl Sources {
    pub fn new(folders: &[PathBuf]) -> Result<Self> {
        for folder in folders {
            ensure!(folder.exists(), "cannot find {} (--source)", folder.display());
        }
        Ok(Self { folders: folders.to_vec(), tree: OnceLock::new() })
    }

    fn tree(&self) -> &Tree {
        self.tree.get_or_init(|| Tree::read(&self.folders))
    }

    /// Where the span says that it was made, unless that is in a library.
    fn recorded(&self, span: Span<'_>) -> Option<Place> {
        let attribute = |names: [&str; 2]| names.into_iter().find_map(|name| span.attribute(name));
        let (file, line) = (attribute(FILE)?, attribute(LINE)?.parse().ok()?);
        let is_ours = attribute(MODULE).is_some_and(|module| module.starts_with("tower_causal::"));
        if is_ours || line == 0 {
            return None;
        }
        let is_library = file.split(['/', '\\']).any(|folder| LIBRARIES.contains(&folder));
        let file = match is_library {
            true => self.tree().exactly(file)?,
            false => self.tree().ending_like(file).unwrap_or(file),
        };
        Some(Place { file: file.to_owned(), line })
    }
}

impl Locate for Sources {
    /// The last resort is the nearest function with a span of its own, within the request.
    fn statement(&self, step: &Step<'_>, request: Span<'_>) -> Option<Place> {
        let above = std::iter::successors(step.span.parent(), |span| span.parent());
        let mut within =
            above.take_while(|span| *span != request && Some(*span) != request.parent());
        (self.recorded(step.span))
            .or_else(|| self.tree().find(&step.sql))
            .or_else(|| within.find_map(|span| self.recorded(span)))
    }

    /// Its own span is often a library's, and then the longest one below it is its handler's.
    fn request(&self, request: Span<'_>) -> Option<Place> {
        self.recorded(request).or_else(|| {
            let spans = request.trace_spans().take(SEARCHED_SPANS);
            let children = spans.filter(|span| span.parent() == Some(request));
            let located = children.filter_map(|span| Some((span, self.recorded(span)?)));
            let longest = located.max_by_key(|(span, _)| span.end_wall_us() - span.start_wall_us());
            longest.map(|(_, place)| place)
        })
    }
}
