//! What each command's `--help` says below its options.

use clap::Command;

const ANSWERED: &str = "0 when it answered, and 2 for an error.";
const STOPPED: &str = "0 when it was stopped by SIGTERM or Ctrl-C, and 2 if it could not start.";
const EXPORT: &str = "Spans go where the OTEL_* variables and CAUSAL_SPANS_FILE say.";
const GITHUB: &str = "Under GitHub Actions it also writes annotations and a job summary.";
const TIMES: &str = "A length of time is written with its unit, as in 10ms, 30s or 5m.";

struct Footer {
    command: &'static str,
    examples: &'static [&'static str],
    notes: &'static [&'static str],
    exit_status: &'static str,
}

const FOOTERS: &[Footer] = &[
    Footer {
        command: "run",
        examples: &[
            "DATABASE_URL=postgres://localhost/shop causal run --replay -- cargo test",
            "causal run --replay --listen 8080 --app http://127.0.0.1:3000 -- ./end-to-end-tests",
            "causal run --fail-on predicted --page races.html --junit races.xml -- pytest",
        ],
        notes: &[
            TIMES,
            GITHUB,
            "Nothing could be checked if no request or span came, no statement passed the relay, or \
             none belonged to a request. On Linux, what the command leaves running gets SIGTERM, and \
             SIGKILL ten seconds later.",
        ],
        exit_status: "the command's if that failed. Otherwise 0 with no new findings, 1 with some, \
                      and 2 for an error or if nothing could be checked.",
    },
    Footer {
        command: "check",
        examples: &[
            "causal check spans.jsonl --accepted accepted.txt",
            "causal check --jaeger http://localhost:16686 --since 15m",
        ],
        notes: &[
            TIMES,
            GITHUB,
            "In JSON, the members that end in _us are microseconds.",
            "Two DELETEs do not race, nor do two known callers' POSTs that both got 201. A gateway's \
             overlap is judged at the service behind it. A unique index rules out no duplicate that has \
             a NULL in its columns, lies outside its WHERE, or differs only in case.",
        ],
        exit_status: "0 with no new findings, 1 with some, and 2 for an error or if nothing could \
                      be checked.",
    },
    Footer {
        command: "why",
        examples: &[
            "causal why spans.jsonl",
            "causal why 4bf92f3577b34da6a3ce929d0e0e4736 spans.jsonl",
            "causal why 4bf92f3577b34da6a3ce929d0e0e4736 --jaeger http://localhost:16686",
        ],
        notes: &[TIMES],
        exit_status: "0 whether or not there were causes, and 2 for an error, such as an id that \
                      the input lacks.",
    },
    Footer {
        command: "annotate",
        examples: &[
            "causal annotate --jaeger http://localhost:16686 --to http://localhost:4318",
            "causal annotate --causes --listen 4319 --to http://localhost:4318",
        ],
        notes: &[
            TIMES,
            "--follow reads each span once for every --interval in a --window, so a longer interval \
             spares a busy Jaeger. --listen takes requests of up to 20 MiB. Either warns of damaged \
             spans and of falling behind, and if it dies only marker spans are lost.",
        ],
        exit_status: "0 whether or not there were findings, and 2 for an error.",
    },
    Footer {
        command: "order",
        examples: &[
            "causal order --by hybrid spans.jsonl logs/",
            "causal order --service stock --route /items/7 --since 15m spans.jsonl",
        ],
        notes: &["Wall clocks are shown in UTC. In JSON, `time` is milliseconds since the Unix \
                  epoch, and the members that end in _us are microseconds."],
        exit_status: ANSWERED,
    },
    Footer {
        command: "compare",
        examples: &["causal compare 9c4c127007892ae9 cart-3tnz6je9:7 spans.jsonl"],
        notes: &["The verdict is before, after, overlapping, concurrent, same or unknown."],
        exit_status: "0 for any verdict, and 2 for an error, such as an id that the input lacks.",
    },
    Footer {
        command: "races",
        examples: &["causal races --key cart.id --write cart.change --fail spans.jsonl"],
        notes: &[
            "Gaps are shown in milliseconds. In JSON, the members that end in _us are microseconds.",
        ],
        exit_status: "0 when it answered, and 2 for an error. With --fail, 1 for races or reversed \
                      writes, and 2 if nothing could be checked.",
    },
    Footer {
        command: "skew",
        examples: &["causal skew --jaeger http://localhost:16686 --service cart"],
        notes: &[
            "Offsets are milliseconds, and positive for a clock that is ahead of the average.",
            "The average leaves out outliers, and a drift of 100 ppm is allowed for.",
        ],
        exit_status: ANSWERED,
    },
    Footer {
        command: "export",
        examples: &[
            "causal export spans.jsonl --to http://localhost:4318",
            "causal export --format shiviz spans.jsonl -o shiviz.log",
        ],
        notes: &[
            "Each node's offset is taken off, and what is still too early moves to just after its \
                  cause. Such copies alone hide the skew from the other commands.",
        ],
        exit_status: "0 when all was written or sent, and 2 for an error.",
    },
    Footer {
        command: "view",
        examples: &[
            "causal view spans.jsonl -o page.html",
            "causal view spans.jsonl --schema migrations --accepted accepted.txt -o page.html",
        ],
        notes: &[TIMES],
        exit_status: "0 when the page was written, whatever it reports, and 2 for an error.",
    },
    Footer {
        command: "proxy",
        examples: &[
            "causal proxy --service cart --listen 127.0.0.1:8080 --app http://127.0.0.1:3000",
        ],
        notes: &[EXPORT, TIMES],
        exit_status: STOPPED,
    },
    Footer {
        command: "postgres",
        examples: &[
            "CAUSAL_SPANS_FILE=spans.jsonl causal postgres --listen 6432 --upstream 127.0.0.1:5432",
        ],
        notes: &[EXPORT, TIMES],
        exit_status: STOPPED,
    },
    Footer {
        command: "completions",
        examples: &[
            "causal completions bash > ~/.local/share/bash-completion/completions/causal",
            "causal completions zsh > ~/.zfunc/_causal",
            "causal completions fish > ~/.config/fish/completions/causal.fish",
        ],
        notes: &[],
        exit_status: "0 when the script was written, and 2 for an error.",
    },
];

pub fn with_footers(causal: Command) -> Command {
    causal.mut_subcommands(|command| {
        let Some(footer) = FOOTERS.iter().find(|it| it.command == command.get_name()) else {
            return command;
        };
        let title = if footer.examples.len() == 1 { "Example" } else { "Examples" };
        let examples = format!("{title}:\n  {}", footer.examples.join("\n  "));
        let parts =
            [examples, footer.notes.join("\n"), format!("Exit status: {}", footer.exit_status)];
        let parts: Vec<String> = parts.into_iter().filter(|part| !part.is_empty()).collect();
        command.after_help(parts.join("\n\n"))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_command_has_examples_that_it_takes_and_says_how_times_are_written() {
        let causal = crate::command_line();
        for command in causal.get_subcommands() {
            let footer = FOOTERS.iter().find(|it| it.command == command.get_name()).unwrap();
            for example in footer.examples {
                let words = example.split(' ').skip_while(|word| word.contains('='));
                let words = words.take_while(|word| *word != ">");
                let matches = causal.clone().try_get_matches_from(words).unwrap();
                assert_eq!(matches.subcommand_name(), Some(footer.command));
            }
            let takes_a_length = command.get_arguments().any(|option| {
                let is_instant = ["since", "until"].contains(&option.get_id().as_str());
                !is_instant && option.get_value_names().is_some_and(|names| names[0] == "TIME")
            });
            assert_eq!(footer.notes.contains(&TIMES), takes_a_length, "{}", footer.command);
        }
    }
}
