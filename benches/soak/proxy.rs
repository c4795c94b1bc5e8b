//! The `rafaga` process under test, with a folder for its settings and state.

use std::net::SocketAddr;
use std::path::Path;
use std::process::Stdio;
use std::time::Duration;

use http::Request;
use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::process::{Child, Command};
use tokio::time::timeout;

use crate::Result;
use crate::backend::Backend;
use crate::client::Client;

pub const MEMORY: usize = 64 << 20;
const PATIENCE: Duration = Duration::from_secs(30);

/// Killed on drop.
pub struct Proxy {
    pub address: SocketAddr,
    admin: SocketAddr,
    child: Child,
}

pub fn configure(folder: &Path, settings: &str) -> Result {
    let text = format!("memory = '{}MiB'\nlog.level = 'error'\n{settings}", MEMORY >> 20);
    Ok(std::fs::write(folder.join("rafaga.toml"), text)?)
}

impl Proxy {
    pub async fn start(backend: &Backend, folder: &Path, settings: &str) -> Result<Self> {
        configure(folder, settings)?;
        let binary = std::env::var_os("BINARY_UNDER_TEST");
        let mut child = Command::new(binary.unwrap_or(env!("CARGO_BIN_EXE_rafaga").into()))
            .args(["serve", "--listen", "127.0.0.1:0", "--admin", "127.0.0.1:0", "--upstream"])
            .arg(format!("http://{}", backend.address))
            .arg("--config")
            .arg(folder.join("rafaga.toml"))
            .env_clear()
            .stdout(Stdio::piped())
            .kill_on_drop(true)
            .spawn()?;
        let mut lines = BufReader::new(child.stdout.as_mut().ok_or("no stdout")?).lines();
        let mut address_of = async |name| -> Result<SocketAddr> {
            loop {
                let line = lines.next_line().await?.ok_or("rafaga ended at its start")?;
                if let Some(url) = line.trim().strip_prefix(name) {
                    return Ok(url.trim().trim_start_matches("http://").parse()?);
                }
            }
        };
        let address = timeout(PATIENCE, address_of("proxy")).await??;
        let admin = timeout(PATIENCE, address_of("admin")).await??;
        Ok(Self { address, admin, child })
    }

    /// Returns once the proxy has acknowledged it.
    pub async fn post(&self, route: &str, json: String) -> Result {
        let answer = Client::new(self.admin).send(Request::post(route), json.into()).await?;
        if answer.status().is_success() { Ok(()) } else { Err(format!("{answer:?}").into()) }
    }

    pub async fn kill(mut self) -> Result {
        Ok(self.child.kill().await?)
    }

    pub async fn terminate(mut self) -> Result {
        Command::new("sh").args(["-c", &format!("kill {}", self.pid()?)]).status().await?;
        let status = timeout(PATIENCE, self.child.wait()).await??;
        if status.success() { Ok(()) } else { Err(format!("after SIGTERM, {status}").into()) }
    }

    /// The most resident memory that it has had, in bytes.
    pub fn peak(&self) -> Result<usize> {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.pid()?))?;
        let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:"));
        Ok(peak.ok_or("rafaga has ended")?.trim_end_matches("kB").trim().parse::<usize>()? << 10)
    }

    pub async fn stats(&self) -> Result<serde_json::Value> {
        let answer = Client::new(self.admin).send(Request::get("/stats"), "".into()).await?;
        Ok(serde_json::from_slice(answer.body())?)
    }

    /// How many connections it has shed for memory.
    pub async fn shed(&self) -> Result<u64> {
        Ok(self.stats().await?["buffers"]["shed"].as_u64().unwrap_or(0))
    }

    fn pid(&self) -> Result<u32> {
        Ok(self.child.id().ok_or("rafaga has ended")?)
    }
}
