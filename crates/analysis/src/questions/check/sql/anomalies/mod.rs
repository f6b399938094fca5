//! Each kind of anomaly, with its sign, its words and its fix side by side.
//!
//! A new kind is a [`Harm`](super::case::Harm) and a function that knows it in a cycle, in one file,
//! and that function's name in [`SIGNS`].

mod duplicate;
mod fixes;
mod lookups;
mod lost_update;
mod saves;
mod shapes;
mod stale_check;

pub(super) use shapes::shape;

use super::case::{Case, Sign};

/// They are shown each cycle of two requests in which B read, missed A's write, and then went on.
pub(super) const SIGNS: [for<'g> fn(&Case<'_, 'g>) -> Option<Sign<'g>>; 10] = [
    duplicate::insert_failed,
    duplicate::conflict_ignored,
    duplicate::two_rows,
    lost_update::overwritten,
    lost_update::stale_total,
    stale_check::write_failed,
    stale_check::met_no_row,
    stale_check::over_limit,
    stale_check::orphan,
    stale_check::repeated_step,
];
