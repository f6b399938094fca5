//! Refusals that a status does not show, such as a redirect to an error page.

use super::Outcome;
use super::row::{self, Leaf};
use crate::traffic::Side;
use std::collections::BTreeMap;
use tower_causal::replay::wire::Reply;

const CLASS: &str = "status";
/// The members in which a response with a status of 200 says that it failed.
const VERDICTS: [&str; 9] = [
    "ok",
    "success",
    "valid",
    "verified",
    "accepted",
    "allowed",
    "authenticated",
    "error",
    "errors",
];

/// The parts of a response, by name.
struct Answer(BTreeMap<String, Leaf>);

impl Answer {
    fn of(outcome: &Outcome, side: Side) -> Self {
        let mut parts = BTreeMap::new();
        let Some(Reply::Response { status, headers, body }) = &outcome.replies[side.index()] else {
            return Self(parts);
        };
        let mut add = |name: String, leaf: Leaf| drop(parts.insert(name, leaf));
        let text = |text: &str| Leaf(Some(text.to_owned()));
        add(CLASS.to_owned(), text(&format!("{}xx", status / 100)));
        for (name, value) in headers {
            match &**name {
                "location" => add(name.clone(), text(value)),
                "set-cookie" => add(
                    format!("cookie {}", value.split('=').next().unwrap_or_default()),
                    text("set"),
                ),
                _ => {}
            }
        }
        match row::json(body) {
            Some(json) => row::flatten("body".to_owned(), &json, &mut add),
            None => add("body".to_owned(), text(body)),
        }
        Self(parts)
    }

    fn get(&self, part: &str) -> Option<&str> {
        self.0.get(part)?.0.as_deref()
    }
}

/// The part of a response that tells a request that was accepted from one that was not.
#[derive(Clone, Debug)]
pub struct Refusal {
    part: String,
    /// What it is when accepted. `None` if that varies, or it is absent.
    accepted: Option<String>,
    is_present_when_accepted: bool,
    /// Whether it plainly is a refusal, and not just another answer, such as `"cached": true`.
    pub is_plain: bool,
}

impl Refusal {
    /// From the request's runs in which it was accepted, and others. The plainest is taken.
    pub fn between(accepted: &[&Outcome], others: &[&Outcome], side: Side) -> Option<Self> {
        let answers = |all: &[&Outcome]| Vec::from_iter(all.iter().map(|it| Answer::of(it, side)));
        let (accepted, others) = (answers(accepted), answers(others));
        let (one, other) = (accepted.first()?, others.first()?);
        let is_redirect = one.get(CLASS) == Some("3xx");
        let refusal = |part: &String| {
            let is_stable = |all: &[Answer]| all.iter().all(|it| it.get(part) == all[0].get(part));
            let is_present =
                |all: &[Answer], wanted| all.iter().all(|it| it.get(part).is_some() == wanted);
            let is_present_when_accepted = one.get(part).is_some();
            let appears = is_present(&accepted, is_present_when_accepted)
                && is_present(&others, !is_present_when_accepted);
            let differs =
                is_stable(&accepted) && is_stable(&others) && one.get(part) != other.get(part);
            let is_verdict = part.split(['.', '[']).any(|word| VERDICTS.contains(&word));
            let is_token = appears && is_present_when_accepted && !is_stable(&accepted);
            (appears || differs).then(|| Self {
                part: part.clone(),
                accepted: one.get(part).filter(|_| is_stable(&accepted)).map(String::from),
                is_present_when_accepted,
                is_plain: part == CLASS || is_redirect || is_verdict || is_token,
            })
        };
        one.0.keys().chain(other.0.keys()).filter_map(refusal).min_by_key(|it| !it.is_plain)
    }

    pub fn was_accepted(&self, outcome: &Outcome, side: Side) -> bool {
        let answer = Answer::of(outcome, side);
        let value = answer.get(&self.part);
        value.is_some() == self.is_present_when_accepted
            && self.accepted.as_deref().is_none_or(|accepted| value == Some(accepted))
    }

    /// The part's name, and its value in this outcome. `None` if the status shows it.
    pub fn shown(&self, outcome: &Outcome, side: Side) -> Option<(String, Option<String>)> {
        let name = self.part.strip_prefix("body.").unwrap_or(&self.part).to_owned();
        let value = Answer::of(outcome, side).get(&self.part).map(String::from);
        (self.part != CLASS).then_some((name, value))
    }
}
