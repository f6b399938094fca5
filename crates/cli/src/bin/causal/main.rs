//! The `causal` command.

mod colour;
mod commands;
mod config;
#[cfg(feature = "postgres")]
mod database;
mod help;
mod input;
mod jaeger;
mod options;
mod output;
mod progress;
#[cfg(feature = "proxy")]
mod serving;

use causal_cli::{collector, web};
use clap::{CommandFactory, FromArgMatches, Parser};
use std::io::ErrorKind;
use std::process::ExitCode;

// The proxy spends a tenth of its time in glibc's allocator.
#[cfg(feature = "proxy")]
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// What caused this, what came before what, what raced, and whose clock is off.
///
/// Reads traces from OTLP, Jaeger, Tempo and Zipkin, tower-causal's JSON logs and ShiViz logs,
/// from files, folders, standard input or a live Jaeger. Answers go to standard output, and notes
/// about the input to standard error. Both have colour on a terminal, unless NO_COLOR is set.
#[derive(Parser)]
#[command(name = "causal", version, max_term_width = 100)]
#[command(after_help = "Examples:
  causal run -- cargo test
  causal check spans.jsonl

Exit status: 0 when it answered, 1 for findings of `run`, `check` or `races --fail`, and 2 for an error.")]
enum Command {
    /// Run your tests or a server, and report the races in what they did
    #[cfg(all(feature = "receiver", unix))]
    Run(commands::run::Args),
    /// Report the races and wrong clocks in spans that you have recorded
    Check(commands::check::Args),
    /// List the writes that came before a request, on what it touched
    Why(commands::why::Args),
    /// Write what `check` and `why` find into the traces, as markers that Jaeger shows
    Annotate(commands::annotate::Args),
    /// List everything in one order that respects causality
    Order(commands::order::Args),
    /// Tell whether A came before B, with the messages that prove it
    Compare(commands::compare::Args),
    /// List every pair of spans on one resource, at least one a write, with no order between them
    Races(commands::races::Args),
    /// Estimate each node's clock offset
    Skew(commands::skew::Args),
    /// Write a ShiViz log, or OTLP with times in which no effect precedes its cause
    Export(commands::export::Args),
    /// Write `check`'s report and a space-time diagram as one self-contained HTML page
    View(commands::view::Args),
    /// Keep the clock for a service in any language, as a sidecar
    #[cfg(feature = "proxy")]
    Proxy(commands::proxy::Args),
    /// Record each statement on its way to PostgreSQL, as a relay
    #[cfg(feature = "postgres")]
    Postgres(commands::postgres::Args),
    /// Write a shell's script for completing commands and options
    Completions(commands::completions::Args),
}

fn command_line() -> clap::Command {
    config::with_options(help::with_footers(Command::command()))
}

fn main() -> ExitCode {
    let mut status = ExitCode::SUCCESS;
    let arguments = match config::arguments(&command_line()) {
        Ok(arguments) => arguments,
        Err(error) => return fail(&error),
    };
    let command = Command::from_arg_matches(&command_line().get_matches_from(arguments));
    let outcome = match command.unwrap_or_else(|error| error.exit()) {
        #[cfg(all(feature = "receiver", unix))]
        Command::Run(args) => args.run(&mut status),
        Command::Check(args) => args.run(&mut status),
        Command::Why(args) => args.run(),
        Command::Annotate(args) => args.run(),
        Command::Order(args) => args.run(),
        Command::Compare(args) => args.run(),
        Command::Races(args) => args.run(&mut status),
        Command::Skew(args) => args.run(),
        Command::Export(args) => args.run(),
        Command::View(args) => args.run(),
        #[cfg(feature = "proxy")]
        Command::Proxy(args) => args.run(),
        #[cfg(feature = "postgres")]
        Command::Postgres(args) => args.run(),
        Command::Completions(args) => args.run(),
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
        Err(error) => fail(&error),
    }
}

fn fail(error: &anyhow::Error) -> ExitCode {
    output::note(format_args!("error: {error:#}"));
    ExitCode::from(2)
}
