//! Load from wrk, which goes round a list of searches.

use std::fmt::Write as _;

use tempfile::TempDir;
use tokio::process::Command;

use crate::Result;
use crate::engine::Request;
use crate::link::Link;
use crate::searches::Search;

const SCRIPT: &str = r#"
local requests, at = {}, 0
function init(args)
  for each in io.open(args[1]):read("*a"):gmatch("[^\f]+") do requests[#requests + 1] = each end
end
function request()
  at = at % #requests + 1
  return requests[at]
end
"#;

pub struct Wrk {
    url: String,
    folder: TempDir,
}

impl Wrk {
    pub fn new(link: &Link, searches: &[&Search]) -> Result<Self> {
        let (host, (name, value)) = (link.url.trim_start_matches("http://"), &link.credential);
        let mut requests = String::new();
        for search in searches {
            let Request { method, target, body } = link.engine().search(search);
            // The same headers as `Link` sends, or the keys would differ.
            write!(requests, "{method} {target} HTTP/1.1\r\nhost: {host}\r\n")?;
            write!(requests, "accept: */*\r\n{name}: {value}\r\n")?;
            if let Some((media_type, text)) = &body {
                write!(
                    requests,
                    "content-type: {media_type}\r\ncontent-length: {}\r\n",
                    text.len()
                )?;
            }
            write!(requests, "\r\n{}\x0c", body.unwrap_or_default().1)?;
        }
        let folder = tempfile::tempdir()?;
        std::fs::write(folder.path().join("load.lua"), SCRIPT)?;
        std::fs::write(folder.path().join("requests"), requests)?;
        Ok(Self { url: link.url.clone(), folder })
    }

    pub async fn run(&self, seconds: u64) -> Result {
        let output = Command::new("wrk")
            .args(["-t1", "-c64", &format!("-d{seconds}s"), "--timeout", "30s"])
            .args(["-s", "load.lua", &self.url, "--", "requests"])
            .current_dir(&self.folder)
            .kill_on_drop(true)
            .output()
            .await
            .map_err(|error| format!("cannot run wrk: {error}; install the package wrk"))?;
        let text = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
        if !output.status.success() || text.contains("Non-2xx") || text.contains("Socket errors") {
            return Err(format!("wrk met errors:\n{text}").into());
        }
        Ok(())
    }
}
