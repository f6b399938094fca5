//! A check as JUnit XML. What fails the check is a failure. What was not judged, or is no reason to
//! fail, is skipped, and so never passes.

use super::github::in_workspace;
use super::text;
use crate::output::escaped;
use causal_cli::report::{Censor, List, Place, Section, Summary};
use quick_xml::Writer;
use quick_xml::events::{BytesDecl, BytesText, Event};
use std::io::{self, Write};

/// Each but the first is the name of its element.
const PASSED: &str = "passed";
const FAILURE: &str = "failure";
const ERROR: &str = "error";
const SKIPPED: &str = "skipped";

#[derive(Default)]
struct TestCase {
    class: &'static str,
    name: String,
    result: &'static str,
    message: String,
    details: String,
    place: Option<Place>,
}

pub(super) fn write(
    out: &mut dyn Write,
    summary: &Summary<'_>,
    censor: &mut Censor,
) -> io::Result<()> {
    let cases = test_cases(summary, censor);
    let with = |result| cases.iter().filter(|case| case.result == result).count();
    let counts = [("tests", cases.len()), ("failures", with(FAILURE)), ("errors", with(ERROR))];
    let counts = counts.map(|(name, count)| (name, count.to_string()));
    let attributes = || {
        let counts = counts.iter().map(|(name, count)| (*name, &**count));
        [("name", "causal")].into_iter().chain(counts)
    };

    let mut xml = Writer::new_with_indent(out, b' ', 2);
    xml.write_event(Event::Decl(BytesDecl::new("1.0", Some("UTF-8"), None)))?;
    xml.create_element("testsuites").with_attributes(attributes()).write_inner_content(|xml| {
        let suite = xml.create_element("testsuite").with_attributes(attributes());
        let suite =
            suite.with_attributes([("skipped", &*with(SKIPPED).to_string()), ("time", "0")]);
        suite.write_inner_content(|xml| cases.iter().try_for_each(|case| case.write(xml))).map(drop)
    })?;
    writeln!(xml.get_mut())
}

fn test_cases(summary: &Summary<'_>, censor: &mut Censor) -> Vec<TestCase> {
    let mut cases = Vec::from_iter(verdict(summary));
    cases.extend(summary.failure_of_command().map(|message| TestCase {
        class: "check",
        name: "the command succeeds".to_owned(),
        result: ERROR,
        message,
        ..TestCase::default()
    }));
    for section in Section::ALL {
        for entry in summary.entries(section) {
            let case = censor.case(summary.example(entry));
            let (result, message) = match summary.fails_on(section) {
                true => (FAILURE, case.what_happened.clone()),
                false => (SKIPPED, format!("{} {}", summary.heading(section), case.what_happened)),
            };
            let (details, place) = (text::plain(&case), case.place().cloned());
            let (class, name) = (section.noun(), entry.to_string());
            cases.push(TestCase { class, name, result, message, details, place });
        }
    }
    let lists = [
        ("clocks", summary.clocks()),
        ("not-seen", summary.unseen()),
        ("not-replayed", summary.not_replayed()),
    ];
    for (class, list) in lists {
        let List { heading, lines } = censor.list(list, summary.report);
        cases.extend(lines.into_iter().map(|name| {
            let message = format!("{heading} {name}");
            TestCase { class, name, result: SKIPPED, message, ..TestCase::default() }
        }));
    }
    cases
}

/// The check as a whole, unless entries that fail speak for it. It is the only case that can pass.
fn verdict(summary: &Summary<'_>) -> Option<TestCase> {
    let replayed = summary.replayed();
    let result = if summary.unchecked.is_some() {
        ERROR
    } else if summary.fails() {
        return None;
    } else if summary.is_incomplete()
        || summary.has_replayed_nothing()
        || summary.command_failure.is_some()
    {
        SKIPPED
    } else {
        PASSED
    };
    let replayed =
        replayed.into_iter().flat_map(|list| [list.heading].into_iter().chain(list.lines));
    let details = [summary.headline()].into_iter().chain(replayed).map(escaped);
    Some(TestCase {
        class: "check",
        name: "no new findings in what was seen".to_owned(),
        result,
        message: summary.headline(),
        details: Vec::from_iter(details).join("\n"),
        place: None,
    })
}

impl TestCase {
    fn write(&self, xml: &mut Writer<&mut dyn Write>) -> io::Result<()> {
        let mut attributes = vec![
            ("classname", format!("causal.{}", self.class)),
            ("name", self.name.clone()),
            ("time", "0".to_owned()),
        ];
        if let Some(Place { file, line }) = &self.place {
            attributes.extend([
                ("file", in_workspace(file).unwrap_or_else(|| file.clone())),
                ("line", line.to_string()),
            ]);
        }
        let mut element = xml.create_element("testcase");
        for (name, value) in attributes {
            element = element.with_attribute((name, &*legal(&escaped(value))));
        }
        let (message, details) = (legal(&escaped(self.message.clone())), legal(&self.details));
        element.write_inner_content(|xml| {
            let result = match self.result {
                PASSED => xml.create_element("system-out"),
                name => xml.create_element(name).with_attribute(("message", &*message)),
            };
            result.write_text_content(BytesText::new(&details)).map(drop)
        })?;
        Ok(())
    }
}

/// Besides control characters, XML has no way to write these two.
fn legal(text: &str) -> String {
    text.replace('\u{fffe}', "\\ufffe").replace('\u{ffff}', "\\uffff")
}
