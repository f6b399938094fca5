//! Running the command as a shell would, and leaving nothing of it behind.

use crate::output::{count, note};
use crate::serving::files;
use anyhow::{Context, Result, ensure};
use rustix::process::{Pid, Signal, WaitOptions, kill_process, wait};
use signal_hook::consts::{SIGCHLD, SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2};
use signal_hook::iterator::SignalsInfo;
use signal_hook::iterator::exfiltrator::WithOrigin;
use std::process::Command;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::{Duration, Instant};

/// How long what the command left running has to export its spans and stop.
const GRACE: Duration = Duration::from_secs(10);

/// How the command ended.
pub struct Ending {
    /// Its status, if it failed. To stop when it was told to is no failure.
    pub failure: Option<u8>,
    pub was_stopped: bool,
}

/// Takes the signals that would end us, so that there is time to clean up.
pub struct Supervisor {
    signals: SignalsInfo<WithOrigin>,
    /// The relay takes two files for each of the command's connections.
    file_limit: files::Original,
}

impl Supervisor {
    pub fn new() -> Result<Self> {
        let signals =
            SignalsInfo::new([SIGCHLD, SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2])?;
        Ok(Self { signals, file_limit: files::raise() })
    }

    /// Whether such a signal has come since the last look.
    pub fn is_told_to_stop(&mut self) -> bool {
        self.signals.pending().any(|origin| matches!(origin.signal, SIGINT | SIGTERM))
    }

    /// `on_stop` is called when the command is told to stop, and when it has ended.
    pub fn run(&mut self, command: &mut Command, on_stop: impl Fn()) -> Result<Ending> {
        ensure!(!self.is_told_to_stop(), "stopped before the command began");
        // Orphans then become our children, where we can find them.
        #[cfg(target_os = "linux")]
        rustix::process::set_child_subreaper(Some(rustix::process::getpid()))?;
        let name = command.get_program().to_string_lossy().into_owned();
        // `wait` below reaps it, together with the orphans.
        let child = Pid::from_child(
            &self
                .file_limit
                .during(|| command.spawn())
                .with_context(|| format!("cannot run {name}"))?,
        );

        let (mut ended, mut was_stopped) = (None, false);
        for origin in self.signals.forever() {
            if matches!(origin.signal, SIGINT | SIGTERM) {
                was_stopped = true;
                on_stop();
            }
            // It is in our process group, so what the terminal sends has reached it already.
            let is_ours_alone = origin.signal != SIGCHLD && origin.process.is_some();
            if let Some(signal) = Signal::from_named_raw(origin.signal).filter(|_| is_ours_alone) {
                let _ = kill_process(child, signal);
            }
            while let Ok(Some((pid, status))) = wait(WaitOptions::NOHANG) {
                ended = ended.or((pid == child).then_some(status));
            }
            if ended.is_some() {
                break;
            }
        }
        on_stop();
        stop_the_rest();
        #[cfg(target_os = "linux")]
        rustix::process::set_child_subreaper(None)?;
        was_stopped |= self.signals.pending().any(|origin| origin.signal == SIGINT);

        let by_signal =
            ended.and_then(|status| status.terminating_signal()).map(|signal| 128 + signal);
        let code = by_signal.or(ended.and_then(|status| status.exit_status())).unwrap_or(0);
        let obeyed = was_stopped && [128 + SIGINT, 128 + SIGTERM].contains(&code);
        Ok(Ending { failure: (code != 0 && !obeyed).then_some(code as u8), was_stopped })
    }

    /// From now on they end us at once.
    pub fn release_signals(self) -> Result<()> {
        for signal in [SIGHUP, SIGINT, SIGTERM] {
            signal_hook::flag::register_conditional_default(
                signal,
                Arc::new(AtomicBool::new(true)),
            )?;
        }
        Ok(())
    }
}

fn stop_the_rest() {
    let (deadline, mut told, mut has_killed) = (Instant::now() + GRACE, Vec::new(), false);
    // It fails once there are no children.
    while let Ok(reaped) = wait(WaitOptions::NOHANG) {
        let is_late = Instant::now() > deadline;
        for pid in children().filter(|_| reaped.is_none()) {
            if is_late || !told.contains(&pid) {
                let _ = kill_process(pid, if is_late { Signal::KILL } else { Signal::TERM });
                told.extend((!is_late).then_some(pid));
                has_killed |= is_late;
            }
        }
        if Instant::now() > deadline + GRACE {
            break;
        }
        std::thread::sleep(Duration::from_millis(if reaped.is_none() { 20 } else { 0 }));
    }
    if !told.is_empty() {
        note(format_args!(
            "note: stopped {} that the command left running",
            count(told.len() as u64, "program")
        ));
    }
    if has_killed {
        note(format_args!(
            "warning: killed what still ran {GRACE:?} after SIGTERM, so its last spans may be missing"
        ));
    }
}

/// Only Linux hands us orphans, and lists them in `/proc`.
fn children() -> impl Iterator<Item = Pid> {
    let own = std::process::id().to_string();
    std::fs::read_dir("/proc").into_iter().flatten().flatten().filter_map(move |entry| {
        let pid = Pid::from_raw(entry.file_name().to_str()?.parse().ok()?)?;
        let stat = std::fs::read_to_string(entry.path().join("stat")).ok()?;
        (stat.rsplit_once(") ")?.1.split(' ').nth(1)? == own).then_some(pid)
    })
}
