use std::fmt;

/// Input that cannot be used. The message names the cause and, where there is one,
/// the file and line.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error(pub(crate) String);

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for Error {}

/// Warnings, with a cap on each kind so that a bad file cannot bury the answer.
#[derive(Clone, Debug, Default)]
pub(crate) struct Warnings {
    shown: Vec<String>,
    counts: indexmap::IndexMap<&'static str, usize>,
}

impl Warnings {
    const OF_A_KIND: usize = 10;

    pub fn add(&mut self, kind: &'static str, message: impl FnOnce() -> String) {
        let count = self.counts.entry(kind).or_default();
        *count += 1;
        if *count <= Self::OF_A_KIND {
            self.shown.push(message());
        }
    }

    pub fn finish(mut self) -> Vec<String> {
        let over = self.counts.into_iter().filter(|(_, count)| *count > Self::OF_A_KIND);
        self.shown.extend(
            over.map(|(kind, count)| format!("and {} more {kind}", count - Self::OF_A_KIND)),
        );
        self.shown
    }
}

/// The start of a text that may be long, for a message.
pub(crate) fn excerpt(text: &str) -> String {
    let end = text.floor_char_boundary(60);
    format!("`{}{}`", &text[..end], if end < text.len() { "..." } else { "" })
}
