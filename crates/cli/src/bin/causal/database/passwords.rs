//! libpq's password file, whose lines are `host:port:database:user:password`.

use super::Server;
use super::parameters::Parameters;
use std::net::SocketAddr;
use std::path::PathBuf;

pub struct PasswordFile(String);

impl PasswordFile {
    /// As in libpq, a file that others may read is ignored.
    pub fn read(parameters: &Parameters) -> Option<Self> {
        let path = parameters.get("passfile").map(PathBuf::from);
        let path = path.or_else(|| parameters.in_home(".pgpass"))?;
        #[cfg(unix)]
        if std::os::unix::fs::MetadataExt::mode(&path.metadata().ok()?) & 0o077 != 0 {
            return None;
        }
        Some(Self(String::from_utf8_lossy(&std::fs::read(path).ok()?).into_owned()))
    }

    pub fn password(&self, servers: &[Server], database: &str, user: &str) -> Option<String> {
        self.lines_for(servers).find_map(|rest| {
            let rest = after(after(rest, database)?, user)?;
            Some(field(rest).0)
        })
    }

    /// The file, with the lines for these servers repeated for the relay before it.
    pub fn through(&self, servers: &[Server], relay: SocketAddr) -> String {
        let host = relay.ip().to_string().replace(':', "\\:");
        let lines = self.lines_for(servers).map(|rest| format!("{host}:{}:{rest}\n", relay.port()));
        lines.collect::<String>() + &self.0
    }

    /// Each without its host and port.
    fn lines_for<'a>(&'a self, servers: &'a [Server]) -> impl Iterator<Item = &'a str> {
        let for_server = |line, server: &Server| {
            // The usual folders of sockets go by this name.
            let is_usual = super::SOCKET_FOLDERS.contains(&&*server.host);
            let rest = after(line, &server.host).or(after(line, "localhost").filter(|_| is_usual));
            after(rest?, &server.port.to_string())
        };
        let lines = self.0.lines().filter(|line| !line.starts_with('#'));
        lines.filter_map(move |line| servers.iter().find_map(|server| for_server(line, server)))
    }
}

/// The rest of the line, if its first field is this or `*`.
fn after<'a>(line: &'a str, wanted: &str) -> Option<&'a str> {
    let (first, rest) = field(line);
    rest.filter(|_| first == wanted || line.starts_with("*:"))
}

/// The first field, and what follows its colon.
fn field(line: &str) -> (String, Option<&str>) {
    let (mut field, mut characters) = (String::new(), line.chars());
    while let Some(character) = characters.next() {
        match character {
            ':' => return (field, Some(characters.as_str())),
            '\\' => field.push(characters.next().unwrap_or('\\')),
            _ => field.push(character),
        }
    }
    (field, None)
}
