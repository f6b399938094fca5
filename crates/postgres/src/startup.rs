//! The parameters of a startup message.

use crate::frames::Fields;

/// Names and values in the order in which the server applies them, so that the last one holds.
pub(crate) struct Startup(pub Vec<(String, String)>);

impl Startup {
    /// `body` is the message after its length and version.
    pub fn new(body: &[u8]) -> Self {
        let mut fields = Fields(body);
        let mut text = || Some(String::from_utf8_lossy(fields.string()?).into_owned());
        let given = Self(std::iter::from_fn(|| Some((text()?, text()?))).collect());
        let mut all = in_options(given.get("options").unwrap_or_default());
        all.extend(given.0);
        Self(all)
    }

    pub fn get(&self, name: &str) -> Option<&str> {
        self.0.iter().rfind(|pair| pair.0.eq_ignore_ascii_case(name)).map(|pair| &*pair.1)
    }

    pub fn database(&self) -> &str {
        self.get("database")
            .filter(|name| !name.is_empty())
            .or(self.get("user"))
            .unwrap_or_default()
    }
}

/// Those of `-c name=value`, `-cname=value` and `--name=value`.
fn in_options(options: &str) -> Vec<(String, String)> {
    let mut settings = Vec::new();
    let mut arguments = arguments(options).into_iter();
    while let Some(argument) = arguments.next() {
        let setting = match argument.strip_prefix("-c").or(argument.strip_prefix("--")) {
            Some("") => arguments.next().unwrap_or_default(),
            setting => setting.unwrap_or_default().to_owned(),
        };
        let pair = setting.split_once('=');
        settings.extend(pair.map(|(name, value)| (name.replace('-', "_"), value.to_owned())));
    }
    settings
}

/// White space divides them, unless a backslash stands before it.
fn arguments(options: &str) -> Vec<String> {
    let (mut all, mut argument) = (Vec::new(), String::new());
    let mut characters = options.chars();
    while let Some(character) = characters.next() {
        match character {
            '\\' => argument.extend(characters.next()),
            _ if character.is_ascii_whitespace() => all.push(std::mem::take(&mut argument)),
            _ => argument.push(character),
        }
    }
    all.push(argument);
    all.retain(|argument| !argument.is_empty());
    all
}
