//! The flags that give settings, which several subcommands share.

use std::ffi::OsString;
use std::path::PathBuf;

use crate::config::Sources;

#[derive(clap::Args)]
#[group(skip)]
pub struct Args {
    /// The backend; repeat it for replicas
    #[arg(long, value_name = "URL")]
    upstream: Vec<String>,
    #[command(flatten)]
    pub serving: Serving,
    #[command(flatten)]
    pub keys: Keys,
}

#[derive(clap::Args)]
pub struct Serving {
    /// The proxy's address [default: 127.0.0.1:8080]
    #[arg(long, value_name = "ADDRESS")]
    listen: Option<String>,
    /// The admin API's address [default: 127.0.0.1:9090]
    #[arg(long, value_name = "ADDRESS")]
    admin: Option<String>,
    /// Memory for the cache [default: 256MiB]
    #[arg(long, value_name = "SIZE")]
    memory: Option<String>,
    /// Keep the cache here across restarts
    #[arg(long, value_name = "DIR")]
    state_dir: Option<String>,
    /// Share answers, purges and counts with other proxies through Redis or Valkey
    #[arg(long, value_name = "redis://HOST:PORT")]
    fleet: Option<String>,
    /// Ask the backend whether it has changed, and keep answers for as long as it has not
    #[arg(long)]
    watch: bool,
    /// Give every client the backend's own answer, and only compare what the cache would have served
    #[arg(long)]
    shadow: bool,
    /// Refuse all but searches and health checks with 403, for an engine that browsers reach
    #[arg(long)]
    search_only: bool,
}

/// What a command needs in order to make the keys that the proxy would.
#[derive(clap::Args)]
pub struct Keys {
    /// The kind of backend [default: generic]
    #[arg(long, value_parser = crate::domain::engine::EngineName::all())]
    engine: Option<String>,
    /// A settings file in TOML
    #[arg(long, value_name = "FILE", env = "RAFAGA_CONFIG", value_hint = clap::ValueHint::FilePath)]
    config: Option<OsString>,
    /// Any setting, as in --set burst.refresh=1s; repeatable
    #[arg(long, value_name = "KEY=VALUE", value_parser = pair)]
    set: Vec<(String, String)>,
}

fn pair(text: &str) -> Result<(String, String), &'static str> {
    let (key, value) = text.split_once('=').ok_or("write KEY=VALUE, as in burst.refresh=1s")?;
    Ok((key.trim().to_owned(), value.trim().to_owned()))
}

fn flag(name: &str, value: Option<&String>) -> Option<(String, String, String)> {
    Some((format!("--{name}"), name.replace('-', "_"), value?.clone()))
}

impl Keys {
    pub fn sources(&self) -> Sources {
        let variables = std::env::vars_os().filter_map(|(name, value)| {
            Some((
                name.into_string().ok()?,
                value.into_string().ok().filter(|value| !value.is_empty())?,
            ))
        });
        let sets =
            self.set.iter().map(|(key, value)| ("--set".to_owned(), key.clone(), value.clone()));
        Sources {
            file: self.config.clone().filter(|path| !path.is_empty()).map(PathBuf::from),
            variables: variables.filter(|(name, _)| name.starts_with("RAFAGA_")).collect(),
            flags: sets.chain(flag("engine", self.engine.as_ref())).collect(),
        }
    }
}

impl Serving {
    pub fn sources(&self, keys: &Keys, upstream: &[String]) -> Sources {
        let upstream = Some(upstream.join(",")).filter(|urls| !urls.is_empty());
        let mut sources = keys.sources();
        let given = [
            ("upstream", &upstream),
            ("listen", &self.listen),
            ("admin", &self.admin),
            ("memory", &self.memory),
            ("state-dir", &self.state_dir),
            ("fleet", &self.fleet),
            ("search-only", &self.search_only.then(|| "true".to_owned())),
            ("shadow", &self.shadow.then(|| "true".to_owned())),
            ("watch", &self.watch.then(|| "true".to_owned())),
        ];
        sources
            .flags
            .extend(given.into_iter().filter_map(|(name, value)| flag(name, value.as_ref())));
        sources
    }
}

impl Args {
    pub fn sources(&self) -> Sources {
        self.serving.sources(&self.keys, &self.upstream)
    }
}
