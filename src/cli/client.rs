//! Talking to a running proxy's admin API.

use std::time::Duration;

use serde_json::Value;

use super::{Failure, print, runtime};
use crate::adapters::upstream::root_cause;

const TIMEOUT: Duration = Duration::from_secs(60);

#[derive(clap::Args)]
pub struct Client {
    /// The admin API's address
    #[arg(long, value_name = "ADDRESS", env = "RAFAGA_ADMIN", default_value = "127.0.0.1:9090")]
    admin: String,
    /// The admin token, if the proxy has one
    #[arg(long, env = "RAFAGA_ADMIN_TOKEN", hide_env_values = true)]
    token: Option<String>,
    /// Print the API's JSON
    #[arg(long)]
    json: bool,
}

impl Client {
    /// GETs `path`, or POSTs `body` to it, and prints the answer as JSON or through `show`.
    pub fn call(
        &self,
        path: &str,
        body: Option<&impl serde::Serialize>,
        show: impl FnOnce(&Value) -> String,
    ) -> Result<(), Failure> {
        let answer = runtime(Some(1))?.block_on(self.send(path, body))?;
        print(&if self.json { format!("{answer:#}\n") } else { show(&answer) })
    }

    pub fn get(&self, path: &str) -> Result<Value, Failure> {
        runtime(Some(1))?.block_on(self.send(path, None::<&()>))
    }

    async fn send(
        &self,
        path: &str,
        body: Option<&impl serde::Serialize>,
    ) -> Result<Value, Failure> {
        let base = match crate::support::units::address::parse(&self.admin) {
            Ok(address) => format!("http://{address}"),
            Err(_) if self.admin.contains("://") => self.admin.trim_end_matches('/').to_owned(),
            Err(_) => format!("http://{}", self.admin),
        };
        let unreachable = |error: reqwest::Error| {
            let cause = root_cause(&error);
            Failure::Other(format!(
                "no admin API answers at {base}: {cause}; is rafaga running, and is --admin right?"
            ))
        };
        let client =
            reqwest::Client::builder().no_proxy().timeout(TIMEOUT).build().map_err(unreachable)?;
        let mut request = match body {
            Some(body) => client.post(format!("{base}{path}")).json(body),
            None => client.get(format!("{base}{path}")),
        };
        if let Some(token) = &self.token {
            request = request.bearer_auth(token);
        }
        let response = request.send().await.map_err(unreachable)?;
        let (status, is_proxy) =
            (response.status(), response.headers().contains_key("cache-status"));
        let answer = response.json::<Value>().await.ok().filter(|_| !is_proxy);
        let answer = answer.ok_or_else(|| {
            Failure::Other(format!("{base} is not rafaga's admin API (it answered {status})"))
        })?;
        let cause = answer["error"].as_str().unwrap_or(status.as_str()).to_owned();
        match status.as_u16() {
            200..300 => Ok(answer),
            400 => Err(Failure::Usage(cause)),
            401 => {
                Err(Failure::Other(format!("{cause}; give it with --token or RAFAGA_ADMIN_TOKEN")))
            }
            _ => Err(Failure::Other(cause)),
        }
    }
}

/// A value for a terminal: no quotes, and no control characters from users' text.
pub fn plain(value: &Value) -> String {
    crate::support::text::printable(
        &value.as_str().map_or_else(|| value.to_string(), str::to_owned),
    )
}
