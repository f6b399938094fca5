//! Database spans, in the spellings of the conventions and of each instrumentation.

use super::Reader;
use super::python;
use super::scalar::Scalar;
use crate::store::keys::DB_SYSTEM;
use crate::store::{Instrumentation, Relayed, StatementData};
use causal_clock::attributes::db;
use causal_sql::{Dialect, Isolation, Slot, Template, Unreadable, Value};
use std::borrow::Cow;

/// The lengths at which SDKs, collectors and stores commonly cut an attribute, without a mark.
const CUT_AT: [usize; 8] = [1024, 2000, 2048, 4095, 4096, 8192, 16_384, 32_768];

/// The attributes of one span that say what it asked of a database.
#[derive(Default)]
pub(super) struct DatabaseFields<'a> {
    text: Option<&'a Scalar<'a>>,
    operation: Option<&'a Scalar<'a>>,
    system: Option<&'a Scalar<'a>>,
    name: Option<&'a Scalar<'a>>,
    host: Option<&'a Scalar<'a>>,
    port: Option<&'a Scalar<'a>>,
    scope: Option<&'a Scalar<'a>>,
    returned_rows: Option<&'a Scalar<'a>>,
    python_values: Option<&'a Scalar<'a>>,
    node_values: Option<&'a Scalar<'a>>,
    parameters: Vec<(&'a str, &'a Scalar<'a>)>,
    connection: Option<&'a Scalar<'a>>,
    transaction: Option<&'a Scalar<'a>>,
    isolation: Option<&'a Scalar<'a>>,
    ends: Option<&'a Scalar<'a>>,
    changed_rows: Option<&'a Scalar<'a>>,
    key: Option<&'a Scalar<'a>>,
    key_values: Option<&'a Scalar<'a>>,
    marker: Option<&'a Scalar<'a>>,
}

/// The values for one run of a statement.
#[derive(Default)]
pub(super) struct Parameters {
    pub by_place: Vec<Value>,
    pub by_name: Vec<(String, Value)>,
    /// What a parameter is that is not there.
    pub absent: Value,
}

impl Parameters {
    fn get<'v>(&'v self, slot: &'v Slot<'_>) -> &'v Value {
        let found = match slot {
            Slot::Literal(value) => Some(value),
            Slot::Position(place) => self.by_place.get(*place),
            Slot::Named(name) => self.by_name.iter().find(|it| it.0 == *name).map(|it| &it.1),
        };
        found.unwrap_or(&self.absent)
    }
}

impl<'a> DatabaseFields<'a> {
    pub fn offer(&mut self, key: &'a str, value: &'a Scalar<'a>) {
        let field = match key {
            "db.query.text" | "db.statement" => &mut self.text,
            "db.operation.name" | "db.operation" => &mut self.operation,
            DB_SYSTEM | "db.system" => &mut self.system,
            "db.namespace" | "db.name" => &mut self.name,
            "server.address" | "net.peer.name" => &mut self.host,
            "server.port" | "net.peer.port" => &mut self.port,
            "otel.scope.name" | "otel.library.name" => &mut self.scope,
            "db.response.returned_rows" => &mut self.returned_rows,
            "db.statement.parameters" => &mut self.python_values,
            "db.postgresql.values" => &mut self.node_values,
            db::CONNECTION => &mut self.connection,
            db::TRANSACTION => &mut self.transaction,
            db::ISOLATION => &mut self.isolation,
            db::ENDS => &mut self.ends,
            db::CHANGED_ROWS => &mut self.changed_rows,
            db::KEY => &mut self.key,
            db::KEY_VALUES => &mut self.key_values,
            db::MARKER => &mut self.marker,
            _ => {
                let name = key.strip_prefix("db.query.parameter.");
                return self.parameters.extend(name.map(|name| (name, value)));
            }
        };
        *field = field.or(Some(value).filter(|value| !value.text().is_empty()));
    }

    /// One for each run. There are none if no values were recorded, or they cannot be read.
    fn parameters(&self, places: usize) -> Vec<Parameters> {
        if let Some(values) = self.python_values {
            return python::parameters(&values.text(), places).unwrap_or_default();
        }
        if let Some(values) = self.node_values {
            let by_place = values.items().map(|items| {
                let value =
                    |item: &String| if item == "null" { Value::Null } else { Value::new(item) };
                items.iter().map(value).collect()
            });
            let parameters = |by_place| Parameters { by_place, ..Parameters::default() };
            return by_place.map(parameters).into_iter().collect();
        }
        if self.parameters.is_empty() {
            return Vec::new();
        }
        // The conventions have no spelling for NULL, so it is left out. The relay has one.
        let absent = if self.transaction.is_some() { Value::Unknown } else { Value::Null };
        let mut all = Parameters { absent, ..Parameters::default() };
        for &(name, value) in &self.parameters {
            // The relay's parameters from this place on, as a JSON array of texts.
            if let Some(Ok(first)) = name.strip_suffix("..").map(str::parse::<u16>) {
                let rest: Vec<String> = serde_json::from_str(&value.text()).unwrap_or_default();
                all.by_place.resize(first.into(), Value::Unknown);
                all.by_place.extend(rest.iter().map(|text| Value::new(text)));
                continue;
            }
            let value = if value.is_null() { Value::Null } else { Value::new(&value.text()) };
            let place = match name.strip_prefix('$') {
                Some(number) => number.parse::<u16>().ok().and_then(|number| number.checked_sub(1)),
                None => name.parse().ok(),
            };
            match place.map(|place| usize::from(place).min(places)) {
                Some(place) => {
                    all.by_place.resize(all.by_place.len().max(place + 1), all.absent.clone());
                    all.by_place[place] = value;
                }
                None => all.by_name.push((name.trim_start_matches([':', '@', '$']).into(), value)),
            }
        }
        vec![all]
    }

    fn server(&self) -> String {
        let (host, port) = (text(self.host), text(self.port));
        let is_loopback = ["127.0.0.1", "::1", "[::1]"].contains(&&*host) || host.starts_with('/');
        match if is_loopback { "localhost" } else { &host } {
            "" => String::new(),
            host => format!("{host}:{port}"),
        }
    }
}

fn text<'a>(field: Option<&'a Scalar<'a>>) -> Cow<'a, str> {
    field.map(Scalar::text).unwrap_or_default()
}

impl Reader {
    /// The span's statement, if it has one. A call that has no SQL keeps its system's name instead.
    pub(super) fn statement(
        &mut self,
        fields: &DatabaseFields<'_>,
        scope: &str,
    ) -> Option<StatementData> {
        fields.text.or(fields.operation)?;
        let (system, operation) = (text(fields.system), text(fields.operation));
        let ends_transaction =
            ["BEGIN", "COMMIT", "ROLLBACK"].iter().any(|word| operation.eq_ignore_ascii_case(word));
        let sql = fields.text.or(fields.operation.filter(|_| ends_transaction));
        let (Some(sql), Some(dialect)) = (sql.map(Scalar::text), Dialect::of_system(&system))
        else {
            self.keep(DB_SYSTEM, if system.is_empty() { "a database" } else { &system });
            return None;
        };

        let mut runs = Vec::new();
        let template = Template::new(&sql, dialect).and_then(|template| {
            let places = template.slots.iter().filter_map(|slot| match slot {
                Slot::Position(place) => Some(place + 1),
                _ => None,
            });
            let places = places.max().unwrap_or(0).min(usize::from(u16::MAX));
            runs = fields.parameters(places);
            let has_spare_values = places > 0 && runs.iter().any(|run| run.by_place.len() > places);
            let is_cut = has_spare_values || CUT_AT.contains(&sql.len());
            if is_cut { Err(Unreadable::CutShort) } else { Ok(template) }
        });
        let slots = template.as_ref().map_or(&[][..], |template| &template.slots);
        let lacks_values =
            runs.is_empty() && slots.iter().any(|slot| !matches!(slot, Slot::Literal(_)));
        runs.resize_with(runs.len().max(1), Parameters::default);

        let (name, store) = (text(fields.name), &mut self.store);
        Some(StatementData {
            template: match &template {
                Ok(template) => store.templates.add(&template.text, dialect, None),
                Err(why) => {
                    store.templates.add(&sql[..sql.floor_char_boundary(80)], dialect, Some(*why))
                }
            },
            values: runs
                .iter()
                .flat_map(|run| slots.iter().map(|it| run.get(it).clone()))
                .collect(),
            slots: slots.len(),
            lacks_values,
            // The conventions put the connection's first schema after the database's name.
            database: store.texts.add(name.strip_suffix("|public").unwrap_or(&name)),
            server: store.texts.add(&fields.server()),
            instrumentation: Instrumentation::of_scope(
                &fields.scope.map_or(scope.into(), Scalar::text),
            ),
            returned_rows: fields.returned_rows.and_then(Scalar::whole),
            relayed: self.relayed(fields).map(Box::new),
        })
    }

    fn relayed(&mut self, fields: &DatabaseFields<'_>) -> Option<Relayed> {
        let (texts, marker) = (&mut self.store.texts, text(fields.marker));
        let key = fields.key.zip(fields.key_values);
        Some(Relayed {
            connection: fields.connection?.whole()?,
            transaction: fields.transaction?.whole()?,
            isolation: match &*text(fields.isolation) {
                "serializable" => Some(Isolation::Serializable),
                "repeatable read" => Some(Isolation::RepeatableRead),
                _ => None,
            },
            commits: fields.ends.map(|how| how.text() == db::COMMIT),
            changed_rows: fields.changed_rows.and_then(Scalar::whole),
            key: key
                .map(|(column, values)| (texts.add(&column.text()), Value::new(&values.text()))),
            marker: marker
                .rsplit_once(':')
                .and_then(|it| Some((texts.add(it.0), it.1.parse().ok()?))),
        })
    }
}
