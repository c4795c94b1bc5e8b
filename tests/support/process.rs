//! Runs the `rafaga` binary for the length of a test. `BINARY_UNDER_TEST` names another build.

#![allow(dead_code, reason = "each test binary uses its own part of this")]

use std::io::{BufRead, BufReader};
use std::process::{Child, ChildStdout, Command, Stdio};
use std::sync::mpsc::{self, Receiver};
use std::time::{Duration, Instant};

use tempfile::NamedTempFile;

use super::Call;

/// Long enough for a debug build to index the demo's catalogue on a busy machine.
const START_TIMEOUT: Duration = Duration::from_secs(120);

/// A running `rafaga`, killed on drop.
pub struct Rafaga {
    child: Child,
    url: String,
    admin_url: String,
    /// A file, since a pipe that nobody reads would block the process once it is full.
    stderr: NamedTempFile,
}

/// A command that has ended.
#[derive(Debug)]
pub struct Run {
    pub code: i32,
    pub stdout: String,
    pub stderr: String,
}

impl Run {
    /// Its standard output.
    #[track_caller]
    pub fn success(self) -> String {
        assert_eq!(self.code, 0, "{self:?}");
        self.stdout
    }
}

impl Rafaga {
    pub fn run(args: &[&str]) -> Run {
        let output = command(args, Stdio::piped()).output().expect("cannot run rafaga");
        let [stdout, stderr] =
            [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        Run { code: output.status.code().expect("a signal ended rafaga"), stdout, stderr }
    }

    /// `rafaga serve` on ports that the system chooses, unless `args` has `--listen`.
    pub fn serve(upstream: &str, args: &[&str]) -> Self {
        let listen = if args.contains(&"--listen") { &[][..] } else { &["--listen", "0"] };
        Self::start(&[&["serve", "--upstream", upstream, "--admin", "0"], listen, args].concat())
    }

    /// Starts the binary, and waits until it has printed both of its addresses.
    pub fn start(args: &[&str]) -> Self {
        let stderr = NamedTempFile::new().expect("cannot create a file for stderr");
        let mut child = command(args, stderr.reopen().expect("cannot open the file for stderr"))
            .spawn()
            .expect("cannot run rafaga");
        let lines = read_lines(child.stdout.take().expect("stdout is piped"));
        // Built before the wait, so that a failure to start kills the process too.
        let mut rafaga = Self { child, url: String::new(), admin_url: String::new(), stderr };

        let deadline = Instant::now() + START_TIMEOUT;
        while rafaga.url.is_empty() || rafaga.admin_url.is_empty() {
            let line = lines
                .recv_timeout(deadline.saturating_duration_since(Instant::now()))
                .unwrap_or_else(|cause| panic!("rafaga {args:?} printed no addresses: {cause}"));
            match line.split_whitespace().collect::<Vec<_>>()[..] {
                ["proxy", url, ..] => rafaga.url = url.to_owned(),
                ["admin", url, ..] => rafaga.admin_url = url.to_owned(),
                _ => {}
            }
        }
        rafaga
    }

    /// The proxy's URL, such as `http://127.0.0.1:8080`.
    pub fn url(&self) -> &str {
        &self.url
    }

    pub fn admin_url(&self) -> &str {
        &self.admin_url
    }

    pub fn call(&self, method: &str, target: &str) -> Call {
        Call::new(address(&self.url), method, target)
    }

    pub fn get(&self, target: &str) -> Call {
        self.call("GET", target)
    }

    pub fn admin(&self, method: &str, target: &str) -> Call {
        Call::new(address(&self.admin_url), method, target)
    }

    pub fn signal(&self, name: &str) {
        signal(self.pid(), name);
    }

    /// Waits for the process to end, and gives its exit code.
    pub async fn exit_code(&mut self) -> Option<i32> {
        super::until(|| self.child.try_wait().unwrap().is_some()).await;
        self.child.wait().unwrap().code()
    }

    pub fn pid(&self) -> u32 {
        self.child.id()
    }

    /// All that the process has written to stderr so far.
    pub fn stderr(&self) -> String {
        String::from_utf8_lossy(&std::fs::read(&self.stderr).unwrap_or_default()).into_owned()
    }
}

impl Drop for Rafaga {
    fn drop(&mut self) {
        // Neither fails unless the process is gone already.
        let _ = self.child.kill();
        let _ = self.child.wait();
        if std::thread::panicking() {
            eprintln!("stderr of rafaga:\n{}", self.stderr());
        }
    }
}

/// Sends a signal by its name, such as `HUP`.
pub fn signal(pid: u32, name: &str) {
    assert!(
        Command::new("sh")
            .args(["-c", &format!("kill -s {name} {pid}")])
            .status()
            .unwrap()
            .success()
    );
}

fn address(url: &str) -> std::net::SocketAddr {
    url.rsplit('/').next().unwrap().parse().unwrap()
}

fn command(args: &[&str], stderr: impl Into<Stdio>) -> Command {
    let binary = std::env::var("BINARY_UNDER_TEST").unwrap_or(env!("CARGO_BIN_EXE_rafaga").into());
    let mut command = Command::new(binary);
    command.args(args).stdin(Stdio::null()).stdout(Stdio::piped()).stderr(stderr);
    // Settings in the developer's shell must not reach the test.
    for (name, _) in std::env::vars_os() {
        if name.as_encoded_bytes().starts_with(b"RAFAGA_") {
            command.env_remove(name);
        }
    }
    command
}

/// Keeps reading when nobody listens any more, so that the process never blocks on its stdout.
fn read_lines(stdout: ChildStdout) -> Receiver<String> {
    let (sender, lines) = mpsc::sync_channel(64);
    std::thread::spawn(move || {
        for line in BufReader::new(stdout).lines().map_while(Result::ok) {
            let _ = sender.send(line);
        }
    });
    lines
}
