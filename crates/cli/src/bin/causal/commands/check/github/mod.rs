//! A check under GitHub Actions: annotations, and the job's summary.

mod annotations;
mod markdown;

use crate::output::note;
use causal_cli::report::{Censor, Summary};
use std::fs::OpenOptions;
use std::io::{self, Write};
use std::path::Path;

/// The runner reads commands from both streams, so beside JSON they go to standard error. A failure to
/// write does not change the verdict.
pub(super) fn report(summary: &Summary<'_>, censor: &mut Censor, is_beside_json: bool) {
    let commands = annotations::commands(summary, censor);
    let _ = match is_beside_json {
        true => io::stderr().write_all(commands.as_bytes()),
        false => io::stdout().write_all(commands.as_bytes()),
    };

    let Some(path) = std::env::var_os("GITHUB_STEP_SUMMARY").filter(|path| !path.is_empty()) else {
        return;
    };
    let appended = OpenOptions::new().create(true).append(true).open(&path).and_then(|mut file| {
        let taken = usize::try_from(file.metadata()?.len()).unwrap_or(usize::MAX);
        file.write_all(markdown::of(summary, censor, taken).as_bytes())
    });
    if let Err(error) = appended {
        note(format_args!(
            "warning: cannot write {} (GITHUB_STEP_SUMMARY): {error}",
            path.display()
        ));
    }
}

/// The file's path from the repository's root, which a step need not run in. `None` if it is not there.
pub(super) fn in_workspace(file: &str) -> Option<String> {
    let Some(workspace) = std::env::var_os("GITHUB_WORKSPACE") else {
        return Some(file.to_owned());
    };
    let workspace = Path::new(&workspace).canonicalize().ok()?;
    let file =
        Path::new(file).canonicalize().or_else(|_| workspace.join(file).canonicalize()).ok()?;
    Some(file.strip_prefix(workspace).ok()?.to_str()?.replace(std::path::MAIN_SEPARATOR, "/"))
}
