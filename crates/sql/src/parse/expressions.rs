//! What an expression is, and what it has in it.

use super::Collector;
use crate::Operand;
use sqlparser::ast::{
    Expr, Function, FunctionArg, FunctionArgExpr, FunctionArguments, ObjectName, Query, Value,
    Visit, Visitor,
};
use std::ops::ControlFlow;

/// A column, as the statement names it.
#[derive(Clone, PartialEq)]
pub(super) struct Column {
    pub qualifier: Option<String>,
    pub name: String,
}

/// What an expression has in it, outside its subqueries.
#[derive(Default)]
pub(super) struct Contents {
    pub columns: Vec<Column>,
    pub operands: Vec<Operand>,
    /// The functions' names, in lower case.
    pub functions: Vec<String>,
    /// With whether each stands in `EXISTS`.
    pub subqueries: Vec<(Query, bool)>,
}

/// Without the parentheses, casts and collations around it.
pub(super) fn bare(mut expr: &Expr) -> &Expr {
    while let Expr::Nested(inner)
    | Expr::Cast { expr: inner, .. }
    | Expr::Collate { expr: inner, .. }
    | Expr::Prefixed { value: inner, .. } = expr
    {
        expr = inner;
    }
    expr
}

pub(super) fn operand(expr: &Expr) -> Option<Operand> {
    let value = match bare(expr) {
        Expr::Value(value) => &value.value,
        Expr::TypedString(typed) => &typed.value.value,
        _ => return None,
    };
    match value {
        Value::Null => Some(Operand::Null),
        Value::Boolean(value) => Some(Operand::Bool(*value)),
        Value::Number(slot, _) | Value::SingleQuotedString(slot) => {
            slot.parse().ok().map(Operand::Slot)
        }
        _ => None,
    }
}

fn function_name(function: &Function) -> String {
    let last = function.name.0.last().and_then(|part| part.as_ident());
    last.map(|name| name.value.to_lowercase()).unwrap_or_default()
}

/// A call's name in lower case, and its plain arguments.
pub(super) fn call(expr: &Expr) -> Option<(String, Vec<&Expr>)> {
    let Expr::Function(function) = bare(expr) else { return None };
    let FunctionArguments::List(list) = &function.args else { return None };
    let arguments = list.args.iter().filter_map(|argument| match argument {
        FunctionArg::Unnamed(FunctionArgExpr::Expr(expr)) => Some(expr),
        _ => None,
    });
    Some((function_name(function), arguments.collect()))
}

/// The argument of `lower` or `upper`, with true, or else the expression itself.
pub(super) fn without_case(expr: &Expr) -> (&Expr, bool) {
    match call(expr) {
        Some((name, arguments)) if arguments.len() == 1 && (name == "lower" || name == "upper") => {
            (arguments[0], true)
        }
        _ => (expr, false),
    }
}

impl Collector {
    pub(super) fn column(&self, expr: &Expr) -> Option<Column> {
        match bare(expr) {
            Expr::Identifier(name) => Some(Column { qualifier: None, name: self.name(name) }),
            Expr::CompoundIdentifier(parts) => match &parts[..] {
                [.., table, name] => {
                    Some(Column { qualifier: Some(self.name(table)), name: self.name(name) })
                }
                _ => None,
            },
            _ => None,
        }
    }

    pub(super) fn contents(&self, expr: &Expr) -> Contents {
        let mut search =
            Search { collector: self, found: Contents::default(), depth: 0, in_exists: false };
        let _ = expr.visit(&mut search);
        search.found
    }
}

struct Search<'c> {
    collector: &'c Collector,
    found: Contents,
    /// How many subqueries are around the place at hand.
    depth: usize,
    in_exists: bool,
}

impl Search<'_> {
    /// `items.*` in an expression is the same as `items`.
    fn whole_row(&mut self, table: &ObjectName) {
        self.found.columns.push(Column { qualifier: None, name: self.collector.last_part(table) });
    }
}

impl Visitor for Search<'_> {
    type Break = ();

    fn pre_visit_query(&mut self, query: &Query) -> ControlFlow<()> {
        if self.depth == 0 {
            self.found.subqueries.push((query.clone(), self.in_exists));
        }
        self.depth += 1;
        ControlFlow::Continue(())
    }

    fn post_visit_query(&mut self, _: &Query) -> ControlFlow<()> {
        self.depth -= 1;
        ControlFlow::Continue(())
    }

    fn pre_visit_expr(&mut self, expr: &Expr) -> ControlFlow<()> {
        self.in_exists = matches!(expr, Expr::Exists { .. });
        match expr {
            _ if self.depth > 0 => {}
            Expr::Identifier(_) | Expr::CompoundIdentifier(_) => {
                self.found.columns.extend(self.collector.column(expr))
            }
            Expr::Value(_) | Expr::TypedString(_) => self.found.operands.extend(operand(expr)),
            Expr::QualifiedWildcard(table, _) => self.whole_row(table),
            Expr::Function(function) => {
                self.found.functions.push(function_name(function));
                let FunctionArguments::List(list) = &function.args else {
                    return ControlFlow::Continue(());
                };
                for argument in &list.args {
                    if let FunctionArg::Unnamed(FunctionArgExpr::QualifiedWildcard(table)) =
                        argument
                    {
                        self.whole_row(table);
                    }
                }
            }
            _ => {}
        }
        ControlFlow::Continue(())
    }
}
