//! Reading variables. One that cannot be honoured gets a warning, and never stops the service.

use opentelemetry_sdk::resource::{EnvResourceDetector, ResourceDetector};
use std::fmt::Display;
use std::ops::RangeInclusive;

/// A variable that is set.
pub(super) struct Variable {
    pub name: String,
    pub value: String,
}

#[derive(Default)]
pub(super) struct Environment {
    /// Each with the name of its variable, if it is ours.
    warnings: Vec<(String, String)>,
}

pub(super) fn resource_attribute(key: &'static str) -> Option<String> {
    EnvResourceDetector::new().detect().get(&key.into()).map(|value| value.to_string())
}

pub(super) fn service_name() -> Option<String> {
    let named = Environment::default().get("OTEL_SERVICE_NAME");
    named.map(|name| name.value).or_else(|| resource_attribute("service.name"))
}

impl Environment {
    /// An empty variable counts as unset.
    pub fn get(&mut self, name: &str) -> Option<Variable> {
        let Ok(value) = std::env::var_os(name)?.into_string() else {
            self.warn(name, "is ignored, since it is not UTF-8");
            return None;
        };
        let value = value.trim().to_owned();
        (!value.is_empty()).then(|| Variable { name: name.to_owned(), value })
    }

    /// The exporter's variable for traces, or else the one for all signals.
    pub fn otlp(&mut self, suffix: &str) -> Option<Variable> {
        self.get(&format!("OTEL_EXPORTER_OTLP_TRACES_{suffix}"))
            .or_else(|| self.get(&format!("OTEL_EXPORTER_OTLP_{suffix}")))
    }

    /// One of `choices`, in any case.
    pub fn choice(
        &mut self,
        variable: Option<Variable>,
        choices: &[&'static str],
    ) -> Option<&'static str> {
        let Variable { name, value } = variable?;
        let found = choices.iter().copied().find(|choice| choice.eq_ignore_ascii_case(&value));
        if found.is_none() {
            self.warn(
                &name,
                format_args!("is ignored: {value:?} is not one of {}", choices.join(", ")),
            );
        }
        found
    }

    /// Those of a list that are among `choices`, or `None` if there is none.
    pub fn choices(&mut self, name: &str, choices: &[&'static str]) -> Option<Vec<&'static str>> {
        let list = self.get(name)?.value;
        let (mut found, mut unknown) = (Vec::new(), Vec::new());
        for item in list.split(',').map(str::trim).filter(|item| !item.is_empty()) {
            match choices.iter().find(|choice| choice.eq_ignore_ascii_case(item)) {
                Some(choice) if found.contains(choice) => {}
                Some(choice) => found.push(*choice),
                None => unknown.push(item),
            }
        }
        if !unknown.is_empty() {
            self.warn(
                name,
                format_args!(
                    "has {unknown:?}, which is ignored: choose from {}",
                    choices.join(", ")
                ),
            );
        }
        Some(found).filter(|found| !found.is_empty())
    }

    pub fn flag(&mut self, variable: Option<Variable>) -> bool {
        self.choice(variable, &["true", "false"]) == Some("true")
    }

    pub fn number(
        &mut self,
        variable: Option<Variable>,
        range: RangeInclusive<u32>,
    ) -> Option<u32> {
        let Variable { name, value } = variable?;
        let number = value.parse().ok().filter(|number| range.contains(number));
        if number.is_none() {
            let (least, most) = range.into_inner();
            self.warn(
                &name,
                format_args!("is ignored: {value:?} is not a whole number from {least} to {most}"),
            );
        }
        number
    }

    /// `what` goes on from the variable's name, and says how to mend it.
    pub fn warn(&mut self, name: &str, what: impl Display) {
        if self.warnings.iter().all(|(other, _)| other != name) {
            self.warnings.push((name.to_owned(), format!("`{name}` {what}.")));
        }
    }

    /// Passes on a warning of the SDK's, unless we have said the same.
    pub fn relay(&mut self, warning: String) {
        let is_said = |(name, said): &(String, String)| {
            *said == warning || !name.is_empty() && warning.contains(name)
        };
        if !self.warnings.iter().any(is_said) {
            self.warnings.push((String::new(), warning));
        }
    }

    pub fn into_warnings(self) -> impl Iterator<Item = String> {
        self.warnings.into_iter().map(|(_, warning)| warning)
    }

    pub fn report(self) {
        self.into_warnings().for_each(|warning| crate::diagnostics::warn(&warning));
    }
}
