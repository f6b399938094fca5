//! The `causal` command.

mod commands;
mod input;
mod jaeger;
mod output;
mod web;

use clap::Parser;
use std::io::ErrorKind;
use std::process::ExitCode;

/// What came before what, what raced, and whose clock is off.
///
/// Reads OTLP JSON and JSON Lines, Jaeger's JSON, tower-causal's JSON logs and ShiViz logs,
/// from files, standard input or a live Jaeger. Answers go to standard output, and notes
/// about the input to standard error.
///
/// Exit status: 0 when it answered, 1 for findings under `races --fail`, 2 for an error.
#[derive(Parser)]
#[command(name = "causal", version, max_term_width = 100)]
enum Command {
    /// List everything in one order that respects causality
    Order(commands::order::Args),
    /// Tell whether A came before B, with the messages that prove it
    Compare(commands::compare::Args),
    /// Find spans on the same thing, at least one a write, with no order between them
    Races(commands::races::Args),
    /// Estimate each node's clock offset
    Skew(commands::skew::Args),
    /// Write a ShiViz log, or OTLP with times in which no effect precedes its cause
    Export(commands::export::Args),
    /// Write a space-time diagram as one self-contained HTML page
    View(commands::view::Args),
}

fn main() -> ExitCode {
    let mut status = ExitCode::SUCCESS;
    let outcome = match Command::parse() {
        Command::Order(args) => args.run(),
        Command::Compare(args) => args.run(),
        Command::Races(args) => args.run(&mut status),
        Command::Skew(args) => args.run(),
        Command::Export(args) => args.run(),
        Command::View(args) => args.run(),
    };
    match outcome {
        Ok(()) => status,
        Err(error)
            if error
                .downcast_ref::<std::io::Error>()
                .is_some_and(|e| e.kind() == ErrorKind::BrokenPipe) =>
        {
            status
        }
        Err(error) => {
            output::note(format_args!("error: {error:#}"));
            ExitCode::from(2)
        }
    }
}
