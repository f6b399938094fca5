//! ShiViz and GoVector logs.

use super::pattern::{self, Pattern};
use super::{Reader, text};
use crate::Error;
use crate::store::{EventData, Origin};
use std::io::BufRead;

// GoVector may put a timestamp first.
const CLOCK_FIRST: &str = r"^[ \t]*(\d+ )?(?<host>\S+)[ \t]+(?<clock>{.*})[ \t]*\n(?<event>.*)";
const EVENT_FIRST: &str = r"^(?<event>.*)\n[ \t]*(\d+ )?(?<host>\S+)[ \t]+(?<clock>{.*})[ \t]*$";

const LONE_CLOCK: &str = "the clock is not whole, or has no event beside it";

/// A line with its number.
type Line<'t> = (usize, &'t str);

/// Whether the line is `host {"...`, whole or not.
fn opens_clock(line: &str) -> bool {
    line.split_once('{').is_some_and(|(host, rest)| {
        let words: Vec<&str> = host.split_whitespace().take(3).collect();
        let is_host =
            words.len() == 1 || words.len() == 2 && words[0].bytes().all(|b| b.is_ascii_digit());
        is_host
            && host.ends_with([' ', '\t'])
            && (rest.is_empty() || rest.trim_start().starts_with(['"', '\\']))
    })
}

/// Whether the line is a host and a clock that names it, and so no event's text.
fn is_clock(line: &str) -> bool {
    let parse = |clock| serde_json::from_str::<serde_json::Value>(clock).ok();
    line.split_once(' ')
        .is_some_and(|(host, clock)| parse(clock).is_some_and(|clock| clock[host].is_u64()))
}

impl Reader {
    pub(super) fn read_shiviz(&mut self, mut input: impl BufRead) -> Result<(), Error> {
        let mut bytes = Vec::new();
        self.read_limited(&mut input, &mut bytes, 1, None)?;
        let whole = match str::from_utf8(&bytes) {
            Ok(whole) => whole,
            Err(cut) if cut.error_len().is_none() => {
                str::from_utf8(&bytes[..cut.valid_up_to()]).unwrap_or_default()
            }
            Err(error) => {
                return Err(self
                    .error(1 + text::newlines(&bytes[..error.valid_up_to()]), text::UNDECODABLE));
            }
        };
        let whole = whole.replace("\r\n", "\n").replace('\r', "\n").replace('\u{feff}', "");
        let mut lines: Vec<Line<'_>> =
            (1..).zip(whole.lines()).skip_while(|(_, line)| line.trim().is_empty()).collect();
        if lines.is_empty() {
            self.warn("empty files", 1, "the file is empty");
            return Ok(());
        }

        let own = self.own_pattern(&mut lines)?;
        let given = self.pattern.clone().or(own);
        if !given.as_ref().is_some_and(|pattern| pattern.0.as_str().contains(r"\n\n")) {
            lines = without_blank_lines(&lines);
        }
        let usual = given.is_none();
        let pattern =
            given.map_or_else(|| Pattern::new(usual_layout(&lines)), Ok).map_err(Error)?;
        self.match_lines(&pattern, &lines, usual)
    }

    /// A file made for ShiViz's upload starts with its pattern, and then the delimiter
    /// between executions or a blank line.
    fn own_pattern(&self, lines: &mut Vec<Line<'_>>) -> Result<Option<Pattern>, Error> {
        let (number, first) = lines[0];
        if !first.contains("(?<clock>") {
            return Ok(None);
        }
        let pattern = Pattern::new(first.trim_end()).map_err(|why| self.error(number, why))?;
        lines.remove(0);
        let delimiter = lines.first().filter(|(_, line)| line.contains("(?<trace>"));
        if let Some(delimiter) =
            delimiter.and_then(|(_, line)| pattern::compile(line.trim_end()).ok())
        {
            lines.remove(0);
            if let Some(&(number, _)) =
                lines.iter().filter(|(_, line)| delimiter.is_match(line)).nth(1)
            {
                return Err(self.error(
                    number,
                    "a second execution starts here; give each one a file and a run of its own",
                ));
            }
        }
        Ok(Some(pattern))
    }

    fn match_lines(
        &mut self,
        pattern: &Pattern,
        lines: &[Line<'_>],
        usual: bool,
    ) -> Result<(), Error> {
        let (mut text, mut starts) = (String::new(), Vec::new());
        for (_, line) in lines {
            starts.push(text.len());
            text.extend([line, "\n"]);
        }
        let line_at = |offset| starts.partition_point(|&start| start <= offset).max(1) - 1;
        let is_last = |at: usize| at + 1 == lines.len();

        let mut matched = vec![false; lines.len()];
        for found in pattern.0.captures_iter(&text) {
            let Some(clock) = found.name("clock") else { continue };
            let whole = found.get_match();
            matched[line_at(whole.start())..=line_at(whole.end().max(whole.start() + 1) - 1)]
                .fill(true);
            let group = |name| found.name(name).map_or("", |group| group.as_str().trim());
            let at = line_at(clock.start());
            if usual && is_clock(group("event")) {
                self.damaged(lines[line_at(whole.start())].0, LONE_CLOCK)?;
            }
            match self.vector(group("host"), clock.as_str().trim()) {
                Ok((dot, vector)) => self.store.events.push(EventData {
                    dot,
                    lamport: 0,
                    time: 0,
                    horizon: None,
                    wall: None,
                    receipts: None,
                    from: None,
                    vector,
                    origin: Origin::Shiviz(self.store.texts.add(group("event"))),
                    contradicted: false,
                }),
                Err(what) => self.damaged(lines[at].0, &format!("the clock {what}"))?,
            }
        }

        if !matched.contains(&true) {
            let unknown = "this is not OTLP JSON, Jaeger JSON, a stamped JSON log or a ShiViz log in a usual layout; \
                           a ShiViz log in another layout needs its pattern (`--pattern`)";
            return Err(self.error(
                lines.first().map_or(1, |line| line.0),
                if usual { unknown } else { "the pattern matches nothing" },
            ));
        }
        // Other text is skipped, as ShiViz skips it, but never an event in silence.
        for (at, &(number, line)) in lines.iter().enumerate().filter(|&(at, _)| !matched[at]) {
            if is_last(at) && (usual || line.contains('{')) {
                self.cut_short(number);
            } else if usual && opens_clock(line) {
                self.damaged(number, LONE_CLOCK)?;
            } else if line.contains("{\"") {
                self.warn(
                    "skipped lines",
                    number,
                    "the line seems to hold a clock, but the pattern does not match it",
                );
            }
        }
        Ok(())
    }
}

/// One blank line stays between two clocks, where it is an event's empty text.
fn without_blank_lines<'t>(lines: &[Line<'t>]) -> Vec<Line<'t>> {
    let mut kept: Vec<Line<'t>> = Vec::with_capacity(lines.len());
    for &(number, line) in lines.iter().filter(|(_, line)| !line.trim().is_empty()) {
        if kept.last().is_some_and(|&(before, text)| {
            number > before + 1 && opens_clock(text) && opens_clock(line)
        }) {
            kept.push((number - 1, ""));
        }
        kept.push((number, line));
    }
    kept
}

fn usual_layout(lines: &[Line<'_>]) -> &'static str {
    let opens = |line: Option<&Line<'_>>| line.is_some_and(|(_, line)| opens_clock(line));
    // With a clock at neither end, the file has either a title or a cut end.
    let event_first = !opens(lines.first())
        && (opens(lines.last()) || opens(lines.get(1)) && lines.len().is_multiple_of(2));
    if event_first { EVENT_FIRST } else { CLOCK_FIRST }
}
