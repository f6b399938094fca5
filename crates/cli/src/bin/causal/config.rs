//! `causal.toml`, which holds options of `run`, `check` and `view`. They are turned into arguments, so each
//! means what its flag means.

use anyhow::{Context, Result, anyhow, bail, ensure};
use clap::error::ErrorKind;
use clap::parser::ValueSource;
use clap::{Arg, ArgAction, ArgMatches, Command, value_parser};
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use toml::de::{DeTable, DeValue};

const FILE: &str = "causal.toml";
const COMMANDS: [&str; 3] = ["run", "check", "view"];
const NOT_IN_THE_FILE: [&str; 3] = ["config", "no-config", "help"];

pub fn with_options(causal: Command) -> Command {
    causal.mut_subcommands(|command| {
        if !COMMANDS.contains(&command.get_name()) {
            return command;
        }
        let config = Arg::new("config").long("config").value_name("FILE");
        let config = config.value_parser(value_parser!(PathBuf)).help(format!(
            "Take options from this file, as `name = value`. The command line overrules it [default: {FILE}, if it is there]"
        ));
        let none = Arg::new("no-config").long("no-config").action(ArgAction::SetTrue);
        let none = none.conflicts_with("config").help(format!("Do not read {FILE}"));
        command.next_help_heading(None).args([config, none])
    })
}

/// The process's arguments, with those that the file adds.
pub fn arguments(causal: &Command) -> Result<Vec<OsString>> {
    let mut arguments = Vec::from_iter(std::env::args_os());
    let matches =
        causal.clone().ignore_errors(true).try_get_matches_from(&arguments).unwrap_or_default();
    let Some((name, given)) = matches.subcommand().filter(|(name, _)| COMMANDS.contains(name))
    else {
        return Ok(arguments);
    };
    let path = match given.try_get_one::<PathBuf>("config") {
        Ok(Some(path)) => path,
        _ if is_given(given, "no-config") || !Path::new(FILE).exists() => return Ok(arguments),
        _ => Path::new(FILE),
    };
    let file = File::read(path)?;
    let added = file.arguments(causal, name, given)?;
    arguments.splice(2..2, added.options);
    if !added.positionals.is_empty() {
        arguments.extend((!arguments.contains(&"--".into())).then(|| "--".into()));
        arguments.extend(added.positionals);
    }
    Ok(arguments)
}

fn is_given(matches: &ArgMatches, id: &str) -> bool {
    matches.try_contains_id(id).is_ok()
        && matches.value_source(id) == Some(ValueSource::CommandLine)
}

struct File<'a> {
    path: &'a Path,
    text: String,
}

#[derive(Default)]
struct Added {
    options: Vec<OsString>,
    positionals: Vec<OsString>,
}

impl<'a> File<'a> {
    fn read(path: &'a Path) -> Result<Self> {
        let bytes =
            std::fs::read(path).with_context(|| format!("cannot read {}", path.display()))?;
        let (text, _, is_damaged) = encoding_rs::UTF_8.decode(&bytes);
        ensure!(!is_damaged && !text.contains('\0'), "{} is not UTF-8", path.display());
        Ok(Self { path, text: text.replace("\r\n", "\n").replace('\r', "\n") })
    }

    /// `file:line`.
    fn place(&self, offset: usize) -> String {
        let breaks = self.text.bytes().take(offset).filter(|&byte| byte == b'\n').count();
        format!("{}:{}", self.path.display(), breaks + 1)
    }

    fn arguments(&self, causal: &Command, command: &str, given: &ArgMatches) -> Result<Added> {
        let table = DeTable::parse(&self.text).map_err(|error| {
            anyhow!(
                "{}: {}",
                self.place(error.span().map_or(0, |span| span.start)),
                error.message()
            )
        })?;
        let mut entries = Vec::from_iter(table.get_ref());
        entries.sort_by_key(|(key, _)| key.span().start);

        let mut added = Added::default();
        for (key, value) in entries {
            let (place, key) = (self.place(key.span().start), key.get_ref().replace('_', "-"));
            let mut known = [command]
                .into_iter()
                .chain(COMMANDS)
                .filter_map(|it| Some((it, option(causal, it, &key)?)));
            let Some((owner, option)) = known.next() else {
                bail!(
                    "{place}: `{key}` is no option of `run` or `check`{}",
                    hint(causal, &key, value.get_ref())
                );
            };
            let words =
                words(option, value.get_ref()).with_context(|| format!("{place}: `{key}`"))?;
            check_values(causal, owner, option, &words).with_context(|| place)?;
            if owner == command && !is_given(given, option.get_id().as_str()) {
                let list = if option.is_positional() {
                    &mut added.positionals
                } else {
                    &mut added.options
                };
                list.extend(words.into_iter().map(OsString::from));
            }
        }
        Ok(added)
    }
}

fn key_of(option: &Arg) -> &str {
    option.get_long().unwrap_or(option.get_id().as_str())
}

fn option<'c>(causal: &'c Command, command: &str, key: &str) -> Option<&'c Arg> {
    let mut options = causal.find_subcommand(command)?.get_arguments();
    options.find(|option| key_of(option) == key && !NOT_IN_THE_FILE.contains(&key))
}

fn hint(causal: &Command, key: &str, value: &DeValue<'_>) -> String {
    if value.is_table() {
        return ". The file has no sections".to_owned();
    }
    let options = COMMANDS
        .iter()
        .filter_map(|it| causal.find_subcommand(it))
        .flat_map(Command::get_arguments);
    let likeness = |option: &str| strsim::jaro(option, &key.to_lowercase());
    let closest = options.map(key_of).max_by(|a, b| likeness(a).total_cmp(&likeness(b)));
    closest.filter(|it| likeness(it) > 0.8).map(|it| format!(". Is it `{it}`?")).unwrap_or_default()
}

/// The value as the command line would have it.
fn words(option: &Arg, value: &DeValue<'_>) -> Result<Vec<String>> {
    let key = key_of(option);
    let word = |value: &DeValue<'_>| {
        let text = match value {
            DeValue::String(text) => text.to_string(),
            DeValue::Integer(number) => {
                i128::from_str_radix(number.as_str(), number.radix())?.to_string()
            }
            DeValue::Float(number) => number.to_string(),
            DeValue::Datetime(time) => time.to_string(),
            _ => bail!("expected text or a number"),
        };
        Ok(if option.is_positional() { text } else { format!("--{key}={text}") })
    };
    match (option.get_action(), value) {
        (ArgAction::SetTrue, DeValue::Boolean(is_on)) => {
            Ok(Vec::from_iter(is_on.then(|| format!("--{key}"))))
        }
        (ArgAction::SetTrue, _) => bail!("expected true or false"),
        (ArgAction::Append, DeValue::Array(items)) => {
            items.iter().map(|it| word(it.get_ref())).collect()
        }
        _ if option.is_last_set() => {
            bail!("expected a list of words, such as [\"cargo\", \"test\"]")
        }
        _ => Ok(vec![word(value)?]),
    }
}

/// Whether the options fit together shows only with the command line's.
fn check_values(causal: &Command, command: &str, option: &Arg, words: &[String]) -> Result<()> {
    let line = ["causal", command].into_iter().chain(words.iter().map(String::as_str));
    match causal.clone().try_get_matches_from(line) {
        Err(error)
            if !option.is_positional()
                && matches!(error.kind(), ErrorKind::InvalidValue | ErrorKind::ValueValidation) =>
        {
            let message = error.to_string();
            let lines =
                message.trim_start_matches("error: ").lines().take_while(|line| !line.is_empty());
            bail!("{}", lines.map(str::trim).collect::<Vec<_>>().join(" "))
        }
        _ => Ok(()),
    }
}
