//! The limit on open files, which is often 1,024 until a process asks for more.

use crate::output::note;

/// For the listeners, the runtime, the exporters and looking up names.
const RESERVED: u64 = 64;

/// Returns how many connections each of `sides` can serve, and warns if that is not all of `wanted`.
pub fn make_room(wanted: u32, sides: u64) -> usize {
    // A client's connection has one of its own to the next hop.
    let for_each = 2 * sides;
    let needed = RESERVED + u64::from(wanted) * for_each;
    let Some(limit) = raise_limit(needed).filter(|&limit| limit < needed) else {
        return wanted as usize;
    };
    let possible = (limit.saturating_sub(RESERVED) / for_each).max(1);
    let on_each_side = if sides > 1 { " on each side, and more will wait" } else { "" };
    note(format_args!(
        "warning: the limit of {limit} open files allows {possible} connections{on_each_side}. For the {wanted} of --max-connections, raise it to {needed} (ulimit -n)"
    ));
    possible as usize
}

/// The limit that this process had before [`raise`].
#[cfg(unix)]
#[derive(Clone, Copy)]
pub struct Original(rustix::process::Rlimit);

/// Raises the limit as far as it goes.
#[cfg(unix)]
#[allow(dead_code, reason = "for `causal run`")]
pub fn raise() -> Original {
    let original = Original(rustix::process::getrlimit(rustix::process::Resource::Nofile));
    raise_limit(1 << 14);
    original
}

#[cfg(unix)]
impl Original {
    /// Gives `spawn` the original limit, for a child to inherit: a program that uses `select` breaks
    /// under a higher one. Call it before the servers have many connections.
    #[allow(dead_code, reason = "for `causal run`")]
    pub fn during<T>(self, spawn: impl FnOnce() -> T) -> T {
        use rustix::process::{Resource, getrlimit, setrlimit};

        let raised = getrlimit(Resource::Nofile);
        let _ = setrlimit(Resource::Nofile, self.0);
        let spawned = spawn();
        let _ = setrlimit(Resource::Nofile, raised);
        spawned
    }
}

/// Returns the new limit, if there is one. It asks for all that it may have, since a client that
/// calls several hosts takes more than its share.
#[cfg(unix)]
fn raise_limit(needed: u64) -> Option<u64> {
    use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

    let Rlimit { current, maximum } = getrlimit(Resource::Nofile);
    // macOS reports no maximum, and refuses more than a limit of the kernel's.
    let current = current?;
    let mut asked =
        std::iter::successors(Some(maximum.unwrap_or(2 * needed)), |files| Some(files / 2));
    let is_granted =
        |files| setrlimit(Resource::Nofile, Rlimit { current: Some(files), maximum }).is_ok();
    asked.find(|&files| files <= current || is_granted(files)).map(|files| files.max(current))
}

#[cfg(not(unix))]
fn raise_limit(_: u64) -> Option<u64> {
    None
}
