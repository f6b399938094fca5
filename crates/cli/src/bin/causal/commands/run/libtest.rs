//! Which tests of a `cargo test` failed, from what it prints. Only those need a second run.

use std::io::{self, BufRead, BufReader, PipeWriter, Read, Write};
use std::sync::mpsc;
use std::time::Duration;

/// A program that the tests left running may hold their output open.
const LAST_OUTPUT: Duration = Duration::from_secs(1);

/// Copies a command's output to ours, and reads it on the way.
pub struct Listener(mpsc::Receiver<Option<Vec<String>>>);

struct Echo<R>(R);

impl<R: Read> Read for Echo<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let len = self.0.read(buffer)?;
        let mut out = io::stdout();
        let _ = out.write_all(&buffer[..len]).and_then(|()| out.flush());
        Ok(len)
    }
}

impl Listener {
    /// With what is to be the command's standard output.
    pub fn start() -> io::Result<(Self, PipeWriter)> {
        let ((reader, writer), (sender, receiver)) = (io::pipe()?, mpsc::channel());
        std::thread::spawn(move || sender.send(failed_tests(BufReader::new(Echo(reader)))));
        Ok((Self(receiver), writer))
    }

    /// `None` unless every failure has a name that `--exact` takes.
    pub fn failed_tests(self) -> Option<Vec<String>> {
        self.0.recv_timeout(LAST_OUTPUT).ok().flatten()
    }
}

fn failed_tests(output: impl BufRead) -> Option<Vec<String>> {
    let (mut all, mut listed) = (Vec::new(), Vec::new());
    let (mut unfinished, mut is_understood) = (0, true);
    for line in output.split(b'\n').map_while(Result::ok) {
        let line = anstream::adapter::strip_str(&String::from_utf8_lossy(&line)).to_string();
        if line == "failures:" {
            listed.clear();
        } else if let Some(name) = line.strip_prefix("    ") {
            listed.push(name.to_owned());
        } else if line.starts_with("running ")
            && (line.ends_with(" tests") || line.ends_with(" test"))
        {
            unfinished += 1;
        } else if let Some(result) = line.strip_prefix("test result: ") {
            unfinished -= 1;
            if result.starts_with("FAILED") {
                is_understood &= result.contains(&format!("; {} failed;", listed.len()));
                all.append(&mut listed);
            }
        }
    }
    // A program that crashed gave no result, and a doctest's name has spaces.
    is_understood &= unfinished == 0 && !all.iter().any(|name| name.contains(' '));
    (is_understood && !all.is_empty()).then_some(all)
}

#[cfg(test)]
mod tests {
    use super::*;

    const FAILED: &str = "running 3 tests\ntest a ... FAILED\n\nfailures:\n\n---- a stdout ----\n    left: 1\n\n\
        failures:\n    a\n    b::c\n\ntest result: FAILED. 1 passed; 2 failed; 0 ignored\n\n\
        running 1 test\ntest result: ok. 1 passed; 0 failed; 0 ignored\n";

    #[test]
    fn failures_are_named_only_if_all_of_them_are() {
        assert_eq!(failed_tests(FAILED.as_bytes()).unwrap(), ["a", "b::c"]);
        for output in [
            format!("{FAILED}running 2 tests\ntest crashes ... "),
            FAILED.replace("b::c", "src/lib.rs - b (line 3)"),
            FAILED.replace("2 failed", "3 failed"),
            String::new(),
        ] {
            assert_eq!(failed_tests(output.as_bytes()), None, "{output}");
        }
    }
}
