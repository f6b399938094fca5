use serde_json::Value;
use std::io::Write;
use std::process::{Command, Stdio};

pub struct Ran {
    pub status: i32,
    pub stdout: String,
    pub stderr: String,
}

impl Ran {
    #[track_caller]
    pub fn ok(self) -> String {
        assert_eq!(self.status, 0, "{}", self.stderr);
        self.stdout
    }

    #[track_caller]
    pub fn rows(self) -> Vec<Value> {
        self.ok().lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }

    #[track_caller]
    pub fn error(self) -> String {
        assert_eq!((self.status, &*self.stdout), (2, ""), "{}", self.stderr);
        self.stderr
    }
}

pub fn command(args: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_causal"));
    command
        .args(args)
        .env("NO_PROXY", "*")
        .env_remove("GITHUB_ACTIONS")
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped());
    command
}

pub fn causal(args: &[&str], stdin: &str) -> Ran {
    run(&mut command(args), stdin)
}

pub fn run(command: &mut Command, stdin: &str) -> Ran {
    let mut child = command.spawn().unwrap();
    // It need not read its input before it refuses its arguments.
    let _ = child.stdin.take().unwrap().write_all(stdin.as_bytes());
    let output = child.wait_with_output().unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    Ran {
        status: output.status.code().unwrap(),
        stdout: text(output.stdout),
        stderr: text(output.stderr),
    }
}

/// A span's name that would act on a terminal or a page, as it stands in JSON.
pub const HOSTILE: &str =
    r#""\u001b[2J\u009b\u202e\n</script><img src=x onerror=\"document.title='run'\"><!--""#;
