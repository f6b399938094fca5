//! From `WHERE` and `ON` to each table's filters.

use super::Collector;
use super::expressions::{Column, bare, operand, without_case};
use crate::{Access, Action, Operand, Term};
use sqlparser::ast::{BinaryOperator, Expr, InTarget, UnaryOperator};

/// Beyond this many, the sides of an `OR` count as tests of their columns.
const MAX_ALTERNATIVES: usize = 64;

#[derive(Clone)]
pub(super) enum Test {
    Equals { column: Column, operands: Vec<Operand>, any_case: bool },
    Joins(Column, Column),
    Other(Column),
}

/// A condition holds if all the tests of one of its alternatives do.
#[derive(Clone)]
pub(super) struct Condition(Vec<Vec<Test>>);

impl Condition {
    pub fn all(tests: impl IntoIterator<Item = Test>) -> Self {
        Self(vec![tests.into_iter().collect()])
    }

    pub fn and(self, other: Self) -> Self {
        let other = other.at_most(MAX_ALTERNATIVES / self.0.len());
        let both = self.0.iter().flat_map(|a| other.0.iter().map(move |b| [&a[..], b].concat()));
        Self(both.collect())
    }

    fn or(mut self, other: Self) -> Self {
        self.0.extend(other.0);
        self.at_most(MAX_ALTERNATIVES)
    }

    fn at_most(self, alternatives: usize) -> Self {
        if self.0.len() <= alternatives {
            return self;
        }
        let mut columns = Vec::new();
        for test in self.0.into_iter().flatten() {
            let (Test::Equals { column, .. } | Test::Joins(column, _) | Test::Other(column)) = test;
            if !columns.contains(&column) {
                columns.push(column);
            }
        }
        Self::all(columns.into_iter().map(Test::Other))
    }

    /// An access for each alternative that says something else about the table. A column without a
    /// qualifier is taken for each table's, since only one of them can have it.
    pub fn accesses(&self, table: &str, alias: &str, action: &Action) -> Vec<Access> {
        let is_own = |column: &Column| column.qualifier.as_ref().is_none_or(|it| it == alias);
        let mut accesses = Vec::new();
        for tests in &self.0 {
            let (mut filter, mut tested) = (Vec::new(), Vec::new());
            let equal_to = |wanted: &Column, own: &Column| {
                tests.iter().find_map(|test| match test {
                    Test::Equals { column, operands, any_case } if column == wanted => Some(Term {
                        column: own.name.clone(),
                        operands: operands.clone(),
                        any_case: *any_case,
                    }),
                    _ => None,
                })
            };
            for test in tests {
                match test {
                    Test::Equals { column, .. } if is_own(column) => {
                        filter.extend(equal_to(column, column))
                    }
                    Test::Other(column) if is_own(column) => tested.push(column.name.clone()),
                    Test::Joins(a, b) => {
                        for (own, other) in [(a, b), (b, a)].into_iter().filter(|it| is_own(it.0)) {
                            match equal_to(other, own) {
                                Some(term) => filter.push(term),
                                None => tested.push(own.name.clone()),
                            }
                        }
                    }
                    _ => {}
                }
            }
            filter.sort_by(|a, b| a.column.cmp(&b.column));
            filter.dedup_by(|a, b| a.column == b.column);
            tested.sort();
            tested.dedup();
            tested.retain(|column| filter.iter().all(|term| term.column != *column));
            let access = Access { table: table.to_owned(), filter, tested, action: action.clone() };
            if !accesses.contains(&access) {
                accesses.push(access);
            }
        }
        accesses
    }
}

impl Collector {
    /// Adds the reads of its subqueries too.
    pub(super) fn condition(&mut self, expr: Option<&Expr>) -> Condition {
        let Some(expr) = expr else { return Condition::all([]) };
        match bare(expr) {
            Expr::BinaryOp { left, op: BinaryOperator::And, right } => {
                self.condition(Some(left)).and(self.condition(Some(right)))
            }
            Expr::BinaryOp { left, op: BinaryOperator::Or, right } => {
                self.condition(Some(left)).or(self.condition(Some(right)))
            }
            other => self.comparison(other).unwrap_or_else(|| {
                Condition::all(self.scan(other).columns.into_iter().map(Test::Other))
            }),
        }
    }

    fn comparison(&self, expr: &Expr) -> Option<Condition> {
        let is = |column: &Expr, value| {
            let (column, operands) = (self.column(column)?, vec![value]);
            Some(Condition::all([Test::Equals { column, operands, any_case: false }]))
        };
        match expr {
            Expr::BinaryOp { left, op: BinaryOperator::Eq | BinaryOperator::Spaceship, right }
            | Expr::IsNotDistinctFrom(left, right) => {
                self.equality(left, right).map(Condition::all)
            }
            Expr::In { expr, target: InTarget::List(list), negated: false, .. } => match bare(expr)
            {
                Expr::Tuple(_) => {
                    let rows = list.iter().map(|row| self.equality(expr, row));
                    Some(Condition(rows.collect::<Option<_>>()?).at_most(MAX_ALTERNATIVES))
                        .filter(|_| !list.is_empty())
                }
                _ => Some(Condition::all([self.one_of(expr, list)?])),
            },
            Expr::AnyOp { left, compare_op: BinaryOperator::Eq, right, .. } => {
                let list = match bare(right) {
                    Expr::Array(array) => &array.elem[..],
                    whole => std::slice::from_ref(whole),
                };
                Some(Condition::all([self.one_of(left, list)?]))
            }
            // ORMs compare without case in this way. With a wildcard it equals no stored value.
            Expr::ILike { negated: false, expr, pattern, .. } => {
                let (column, operands) = (self.column(expr)?, vec![operand(pattern)?]);
                Some(Condition::all([Test::Equals { column, operands, any_case: true }]))
            }
            Expr::IsNull(column) => is(column, Operand::Null),
            Expr::IsTrue(column) => is(column, Operand::Bool(true)),
            Expr::IsFalse(column) | Expr::UnaryOp { op: UnaryOperator::Not, expr: column } => {
                is(column, Operand::Bool(false))
            }
            column => is(column, Operand::Bool(true)),
        }
    }

    fn equality(&self, left: &Expr, right: &Expr) -> Option<Vec<Test>> {
        if let (Expr::Tuple(left), Expr::Tuple(right)) = (bare(left), bare(right)) {
            let pairs = left.iter().zip(right).map(|(left, right)| self.equality(left, right));
            return Some(pairs.collect::<Option<Vec<_>>>()?.concat());
        }
        let constant = |column, value| self.one_of(column, std::slice::from_ref(value));
        let joins = || Some(Test::Joins(self.column(left)?, self.column(right)?));
        Some(vec![constant(left, right).or_else(|| constant(right, left)).or_else(joins)?])
    }

    fn one_of(&self, column: &Expr, values: &[Expr]) -> Option<Test> {
        let (column, any_case) = without_case(column);
        let operands = values.iter().map(|value| operand(without_case(value).0));
        let operands = operands.collect::<Option<_>>()?;
        Some(Test::Equals { column: self.column(column)?, operands, any_case })
    }
}
