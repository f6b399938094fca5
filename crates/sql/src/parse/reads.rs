//! The reads and the locks of a query.

use super::Collector;
use super::conditions::{Condition, Test};
use super::expressions::{Column, Contents, call};
use crate::{Access, Action, LockMode, Purpose, Read, Term};
use sqlparser::ast::{
    Expr, JoinConstraint, JoinOperator, LimitClause, LockType, OrderByKind, OrderBySort, Query,
    Select, SelectItem, SelectItemQualifiedWildcardKind, SetExpr, TableFactor, TableWithJoins,
};

/// What the clauses and the query around a `SELECT` say of it.
#[derive(Clone, Default)]
pub(super) struct Outer {
    read: Read,
    /// Each with the one table that it is for, if it names one.
    locks: Vec<(LockMode, Option<String>)>,
}

impl Outer {
    /// For the query whose rows the client gets.
    pub fn result() -> Self {
        Self { read: Read { is_result: true, ..Read::default() }, locks: Vec::new() }
    }

    fn lock_on(&self, alias: &str) -> Option<LockMode> {
        let locks = self.locks.iter().filter(|(_, of)| of.as_ref().is_none_or(|of| of == alias));
        locks.map(|(mode, _)| *mode).max()
    }
}

/// A table in `FROM`.
pub(super) struct Relation {
    pub table: String,
    pub alias: String,
    /// The condition of its outer join, which says nothing of the other tables.
    on: Condition,
}

/// The tables of a statement, and what their rows must meet.
pub(super) struct Sources {
    pub relations: Vec<Relation>,
    condition: Condition,
    /// With the subqueries and functions.
    count: usize,
}

impl Sources {
    pub fn accesses(&self, relation: &Relation, action: &Action) -> Vec<Access> {
        let condition = self.condition.clone().and(relation.on.clone());
        condition.accesses(&relation.table, &relation.alias, action)
    }
}

impl Collector {
    pub(super) fn query(&mut self, query: &Query, outer: &Outer) {
        let named = self.named_queries.len();
        self.with(query);
        let mut outer = outer.clone();
        outer.read.is_ordered |= query.order_by.is_some();
        if let Some(OrderByKind::Expressions(keys)) = query.order_by.as_ref().map(|it| &it.kind) {
            outer.read.is_descending |=
                keys.iter().any(|key| key.options.sort == Some(OrderBySort::Desc));
            let first = keys.first().filter(|key| key.options.sort == Some(OrderBySort::Desc));
            outer.read.greatest_first = first.and_then(|key| Some(self.column(&key.expr)?.name));
        }
        outer.read.is_limited |= query.fetch.is_some()
            || query.limit_clause.as_ref().is_some_and(|limit| {
                !matches!(limit, LimitClause::LimitOffset { limit: None, .. })
            });
        outer.locks.extend(query.locks.iter().map(|lock| {
            let mode = match lock.lock_type {
                LockType::Share => LockMode::Shared,
                LockType::Update => LockMode::Exclusive,
            };
            (mode, lock.of.as_ref().map(|table| self.last_part(table)))
        }));
        self.body(&query.body, &outer);
        self.named_queries.truncate(named);
    }

    pub(super) fn with(&mut self, query: &Query) {
        let Some(with) = &query.with else { return };
        for named in &with.cte_tables {
            let name = self.name(&named.alias.name);
            self.named_queries.extend(with.recursive.then(|| name.clone()));
            self.query(&named.query, &Outer::default());
            self.named_queries.push(name);
        }
    }

    pub(super) fn body(&mut self, body: &SetExpr, outer: &Outer) {
        match body {
            SetExpr::Select(select) => self.select(select, outer),
            SetExpr::Query(query) => self.query(query, outer),
            SetExpr::SetOperation { left, right, .. } => {
                let mut outer = outer.clone();
                outer.read.is_result = false;
                self.body(left, &outer);
                self.body(right, &outer);
            }
            SetExpr::Insert(statement)
            | SetExpr::Update(statement)
            | SetExpr::Delete(statement)
            | SetExpr::Merge(statement) => self.statement(statement),
            SetExpr::Values(_) | SetExpr::Table(_) => {}
        }
    }

    /// What the expression has in it. The reads of its subqueries are added.
    pub(super) fn scan(&mut self, expr: &Expr) -> Contents {
        let contents = self.contents(expr);
        for (query, in_exists) in &contents.subqueries {
            let purpose = if *in_exists { Purpose::Exists } else { Purpose::Rows };
            self.query(query, &Outer { read: Read { purpose, ..Read::default() }, locks: vec![] });
        }
        contents
    }

    fn select(&mut self, select: &Select, outer: &Outer) {
        // `None` stands for all the tables.
        let mut starred: Vec<Option<String>> = Vec::new();
        let (mut columns, mut functions) = (Vec::new(), Vec::new());
        let mut aliases = Vec::new();
        for item in &select.projection {
            if let SelectItem::ExprWithAlias { expr, alias } = item {
                aliases.extend(self.column(expr).map(|column| (self.name(alias), column)));
            }
            match item {
                SelectItem::UnnamedExpr(expr)
                | SelectItem::ExprWithAlias { expr, .. }
                | SelectItem::ExprWithAliases { expr, .. } => {
                    self.advisory_lock(expr);
                    let contents = self.scan(expr);
                    columns.extend(contents.columns);
                    functions.extend(contents.functions);
                }
                SelectItem::QualifiedWildcard(
                    SelectItemQualifiedWildcardKind::ObjectName(it),
                    _,
                ) => starred.push(Some(self.last_part(it))),
                _ => starred.push(None),
            }
        }

        self.is_opaque |= select.from.is_empty() && !functions.iter().all(|name| is_built_in(name));
        let calls = |names: &[&str]| functions.iter().any(|name| names.contains(&&**name));
        let mut outer = outer.clone();
        outer.read.purpose = match outer.read.purpose {
            Purpose::Rows if calls(&["sum", "avg", "min"]) => Purpose::Total,
            Purpose::Rows if calls(&["max"]) => Purpose::Max,
            Purpose::Rows if calls(&["count"]) => Purpose::Count,
            Purpose::Rows if columns.is_empty() && starred.is_empty() => Purpose::Exists,
            purpose => purpose,
        };
        let sources = self.sources(&select.from, select.selection.as_ref(), &outer);
        outer.read.is_result &=
            sources.count == 1 && matches!(outer.read.purpose, Purpose::Rows | Purpose::Exists);

        for relation in &sources.relations {
            let is_own = |of: &Option<String>| of.as_ref().is_none_or(|of| *of == relation.alias);
            let own = columns.iter().filter(|column| is_own(&column.qualifier));
            // As in `row_to_json(items)`.
            let is_row =
                |column: &Column| column.qualifier.is_none() && column.name == relation.alias;
            let has_all = starred.iter().any(is_own) || columns.iter().any(is_row);
            let renamed = aliases.iter().filter(|(_, column)| is_own(&column.qualifier));
            let read = Read {
                columns: (!has_all).then(|| own.map(|column| column.name.clone()).collect()),
                aliases: renamed
                    .map(|(alias, column)| (alias.clone(), column.name.clone()))
                    .collect(),
                lock: outer.lock_on(&relation.alias),
                ..outer.read.clone()
            };
            self.accesses.extend(sources.accesses(relation, &Action::Read(read)));
        }
    }

    fn advisory_lock(&mut self, expr: &Expr) {
        let Some((name, arguments)) = call(expr) else { return };
        let key = match name.strip_suffix("_shared").unwrap_or(&name) {
            "pg_advisory_lock"
            | "pg_advisory_xact_lock"
            | "pg_advisory_unlock"
            | "pg_advisory_unlock_all"
            | "release_lock"
            | "release_all_locks"
            | "pg_try_advisory_lock"
            | "pg_try_advisory_xact_lock" => &arguments[..],
            // The second argument is a timeout.
            "get_lock" => &arguments[..arguments.len().min(1)],
            _ => return,
        };
        let operands = key.iter().flat_map(|part| self.contents(part).operands);
        let term = |(place, operand): (usize, _)| Term {
            column: place.to_string(),
            operands: vec![operand],
            any_case: false,
        };
        let filter = operands.enumerate().map(term).collect();
        let mode = if name.ends_with("_shared") { LockMode::Shared } else { LockMode::Exclusive };
        let action = match &*name {
            name if name.contains("unlock") || name.starts_with("release") => Action::Unlock,
            name if name.contains("_xact_") => Action::Lock(mode),
            _ => Action::SessionLock(mode),
        };
        self.accesses.push(Access { table: String::new(), filter, tested: Vec::new(), action });
    }

    pub(super) fn sources<'a>(
        &mut self,
        from: impl IntoIterator<Item = &'a TableWithJoins>,
        selection: Option<&Expr>,
        outer: &Outer,
    ) -> Sources {
        let condition = self.condition(selection);
        let mut sources = Sources { relations: Vec::new(), condition, count: 0 };
        from.into_iter().for_each(|tables| self.joins(tables, outer, &mut sources));
        sources
    }

    fn joins(&mut self, tables: &TableWithJoins, outer: &Outer, sources: &mut Sources) {
        use JoinOperator::{Inner, Join, Left, LeftOuter, Right, RightOuter, StraightJoin};
        let first = sources.relations.len();
        self.factor(&tables.relation, outer, sources);
        for join in &tables.joins {
            let joined = sources.relations.len();
            self.factor(&join.relation, outer, sources);
            let (constraint, only_for) = match &join.join_operator {
                Join(on) | Inner(on) | StraightJoin(on) => (on, None),
                Left(on) | LeftOuter(on) => (on, Some(joined..sources.relations.len())),
                Right(on) | RightOuter(on) => (on, Some(first..joined)),
                _ => continue,
            };
            let on = match constraint {
                JoinConstraint::On(expr) => self.condition(Some(expr)),
                JoinConstraint::Using(names) => Condition::all(names.iter().map(|name| {
                    Test::Other(Column { qualifier: None, name: self.last_part(name) })
                })),
                _ => continue,
            };
            match only_for {
                None => sources.condition = sources.condition.clone().and(on),
                Some(some) => sources.relations[some]
                    .iter_mut()
                    .for_each(|relation| relation.on = relation.on.clone().and(on.clone())),
            }
        }
    }

    fn factor(&mut self, factor: &TableFactor, outer: &Outer, sources: &mut Sources) {
        sources.count += 1;
        match factor {
            TableFactor::Table { name, alias, args: None, .. } => {
                let table = self.table(name);
                if name.0.len() > 1 || !self.named_queries.contains(&table) {
                    let alias = alias
                        .as_ref()
                        .map_or_else(|| self.last_part(name), |it| self.name(&it.name));
                    sources.relations.push(Relation { table, alias, on: Condition::all([]) });
                }
            }
            TableFactor::Table { name, .. } => {
                self.is_opaque |= !is_built_in(&self.last_part(name))
            }
            TableFactor::Derived { subquery, alias, .. } => {
                let alias = alias.as_ref().map(|it| self.name(&it.name)).unwrap_or_default();
                let locks = outer.lock_on(&alias).map(|mode| (mode, None)).into_iter().collect();
                let read = Read { is_result: false, ..outer.read.clone() };
                self.query(subquery, &Outer { read, locks });
            }
            TableFactor::NestedJoin { table_with_joins, .. } => {
                self.joins(table_with_joins, outer, sources)
            }
            _ => {}
        }
    }
}

/// Whether a function is known to touch no table. Any other that a statement calls in place of
/// naming a table, as in `SELECT transfer(1, 2)`, does its work unseen.
fn is_built_in(function: &str) -> bool {
    const PREFIXES: &str = "array current_ date_ gen_ generate_ has_ inet_ json last_ pg_ regexp_ \
        session_ sqlite_ st_ string_ to_ ts_ txid_ uuid";
    const NAMES: &str = "abs avg clock_timestamp coalesce concat connection_id convert_tz count \
        currval database format format_type found_rows get_lock greatest hashtext hashtextextended \
        lastval least length localtimestamp lower max md5 min nextval now nullif random \
        release_all_locks release_lock repeat round row row_to_json schema set_config setval sum \
        timezone unnest upper user version";
    PREFIXES.split(' ').any(|prefix| function.starts_with(prefix))
        || NAMES.split(' ').any(|name| name == function)
}
