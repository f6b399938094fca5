//! The forms in which ORMs write many rows with one statement.

use super::Collector;
use super::expressions::{bare, operand};
use crate::{Action, Operand, Term};
use sqlparser::ast::{
    Assignment, AssignmentTarget, BinaryOperator, Expr, FunctionArg, FunctionArgExpr, Select,
    SelectItem, SetExpr, TableFactor,
};

/// Where the rows of an `INSERT` come from.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Form {
    Values,
    /// One list for each column.
    Lists,
    /// A query, which may give none.
    Query,
}

/// The branches of a `CASE` that chooses by one column's value.
struct Cases<'e> {
    key: String,
    branches: Vec<(Operand, &'e Expr)>,
}

impl Collector {
    /// The rows of `SELECT … FROM (VALUES …)`, or the lists of `SELECT … FROM unnest(…)`.
    pub(super) fn bulk_rows<'e>(&self, select: &'e Select) -> Option<(Vec<Vec<&'e Expr>>, Form)> {
        let [from] = &select.from[..] else { return None };
        let (rows, form, alias): (Vec<Vec<&Expr>>, _, _) = match &from.relation {
            _ if select.selection.is_some() || !from.joins.is_empty() => return None,
            TableFactor::Derived { subquery, alias, .. } => {
                let SetExpr::Values(values) = &*subquery.body else { return None };
                let rows = values.rows.iter().map(|row| row.content.iter().collect());
                (rows.collect(), Form::Values, alias)
            }
            TableFactor::UNNEST { array_exprs, alias, .. } => {
                (vec![array_exprs.iter().collect()], Form::Lists, alias)
            }
            TableFactor::Table { name, args: Some(list), alias, .. }
                if self.last_part(name) == "unnest" =>
            {
                let lists = list.args.iter().map(|argument| match argument {
                    FunctionArg::Unnamed(FunctionArgExpr::Expr(list)) => Some(list),
                    _ => None,
                });
                (vec![lists.collect::<Option<_>>()?], Form::Lists, alias)
            }
            _ => return None,
        };
        let names = alias.iter().flat_map(|alias| &alias.columns).map(|it| self.name(&it.name));
        let names: Vec<String> = names.collect();
        let project = |row: Vec<&'e Expr>| {
            let values = select.projection.iter().map(|item| match item {
                SelectItem::UnnamedExpr(expr) | SelectItem::ExprWithAlias { expr, .. } => {
                    let place = |name| names.iter().position(|own| *own == name);
                    let place = self.column(expr).and_then(|column| place(column.name));
                    vec![place.and_then(|place| row.get(place).copied()).unwrap_or(expr)]
                }
                _ => row.clone(),
            });
            values.flatten().collect()
        };
        Some((rows.into_iter().map(project).collect(), form))
    }

    /// Makes `SET a = CASE WHEN id = 1 THEN 5 WHEN id = 2 THEN 6 END` an update for each row. The
    /// statement's accesses start at `first`.
    pub(super) fn split_by_cases(&mut self, set: &[Assignment], first: usize) {
        let cases = set.iter().filter_map(|Assignment { target, value }| match target {
            AssignmentTarget::ColumnName(name) => Some((self.last_part(name), self.cases(value)?)),
            AssignmentTarget::Tuple(_) => None,
        });
        let cases: Vec<(String, Cases<'_>)> = cases.collect();
        let ([whole], Some((_, Cases { key, branches }))) =
            (&self.accesses[first..], cases.first())
        else {
            return;
        };
        // Only then do the branches name the rows that the statement touches.
        let is_listed = |term: &Term| term.column == *key && term.operands.len() == branches.len();
        let is_alike = |it: &Cases<'_>| it.key == *key && it.branches.len() == branches.len();
        if !whole.filter.iter().any(is_listed) || !cases.iter().all(|it| is_alike(&it.1)) {
            return;
        }
        for whole in self.accesses.split_off(first) {
            for (place, (value, _)) in branches.iter().enumerate() {
                let mut one = whole.clone();
                one.filter
                    .iter_mut()
                    .filter(|it| it.column == *key)
                    .for_each(|it| it.operands = vec![*value]);
                let Action::Update(set) = &mut one.action else { continue };
                for assignment in set {
                    if let Some((_, cases)) = cases.iter().find(|it| it.0 == assignment.column) {
                        assignment.source = self.source(cases.branches[place].1);
                    }
                }
                self.accesses.push(one);
            }
        }
    }

    fn cases<'e>(&self, value: &'e Expr) -> Option<Cases<'e>> {
        let Expr::Case { operand: subject, conditions, .. } = bare(value) else { return None };
        let test = |condition: &Expr| match (subject, bare(condition)) {
            (Some(subject), value) => Some((self.column(subject)?.name, operand(value)?)),
            (None, Expr::BinaryOp { left, op: BinaryOperator::Eq, right }) => {
                Some((self.column(left)?.name, operand(right)?))
            }
            _ => None,
        };
        let key = test(&conditions.first()?.condition)?.0;
        let branches = conditions.iter().map(|branch| {
            test(&branch.condition).filter(|it| it.0 == key).map(|it| (it.1, &branch.result))
        });
        Some(Cases { branches: branches.collect::<Option<_>>()?, key })
    }
}
