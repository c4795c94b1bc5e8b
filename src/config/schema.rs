//! The settings file's shape: each module's own settings, side by side.

use std::net::{Ipv4Addr, SocketAddr};

use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::adapters::{fleet, snapshot, upstream};
use crate::admin;
use crate::domain::cache::{DynamicSettings, StaticSettings};
use crate::domain::engine::{
    ClockSettings, CredentialSettings, EngineName, MeilisearchSettings, NormalizeSettings, Route,
    WriteAction, WriteSettings,
};
use crate::domain::freshness::{HttpSettings, StaleSettings};
use crate::domain::query::{Params, is_secret_name};
use crate::domain::validity::InvalidationPolicy;
use crate::domain::{cache, detector, engine};
use crate::serving::server::TlsSettings;
use crate::serving::writes::WatchSettings;
use crate::serving::{advice, audit, fetch, refresh};
use crate::support::limits::Limits;
use crate::support::units::{Invalid, address, require, size};

const FORMAT: u32 = 1;
/// More would only spread each look-up over more of the processor's cache.
const MOST_FOR_PREDICTION: usize = 8 << 20;
/// Keys whose values are never shown.
pub const SECRETS: [&str; 6] = [
    "fleet.url",
    "fleet.sentinel_password",
    "admin.token",
    "credentials.shared",
    "watch.headers",
    "upstream.headers",
];
/// Keys whose relative paths, in a file, start from that file's folder.
pub const PATHS: [&str; 9] = [
    "log.access",
    "fleet.ca_file",
    "state.dir",
    "static.preload",
    "upstream.ca_file",
    "upstream.client_cert",
    "upstream.client_key",
    "tls.cert",
    "tls.key",
];

#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    pub version: u32,
    #[serde(with = "address")]
    pub listen: SocketAddr,
    pub engine: EngineName,
    #[serde(with = "size")]
    pub memory: usize,
    pub threads: Option<usize>,
    pub preset: Option<Preset>,
    pub search_only: bool,
    pub shadow: bool,
    pub upstream: upstream::Settings,
    pub admin: admin::Settings,
    #[serde(rename = "static")]
    pub statics: StaticSettings,
    pub burst: detector::Settings,
    pub dynamic: DynamicSettings,
    pub stale: StaleSettings,
    pub refresh: refresh::Settings,
    pub normalize: NormalizeSettings,
    pub credentials: CredentialSettings,
    pub writes: WriteSettings,
    pub watch: WatchSettings,
    pub audit: audit::Settings,
    pub clock: ClockSettings,
    pub meilisearch: MeilisearchSettings,
    pub http: HttpSettings,
    pub limits: Limits,
    pub tls: TlsSettings,
    pub state: snapshot::Settings,
    pub fleet: fleet::Settings,
    pub log: LogSettings,
    pub routes: Vec<Route>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Preset {
    None,
    Thesis,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct LogSettings {
    pub level: LogLevel,
    pub format: LogFormat,
    pub access: Option<std::path::PathBuf>,
    pub hide_queries: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum LogLevel {
    Off,
    Error,
    Warn,
    Info,
    Debug,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum LogFormat {
    Text,
    Json,
}

impl Default for LogSettings {
    fn default() -> Self {
        Self { level: LogLevel::Info, format: LogFormat::Text, access: None, hide_queries: false }
    }
}

impl LogSettings {
    pub fn filter(&self) -> tracing::level_filters::LevelFilter {
        use tracing::level_filters::LevelFilter as Filter;
        [Filter::OFF, Filter::ERROR, Filter::WARN, Filter::INFO, Filter::DEBUG][self.level as usize]
    }
}

impl Default for Config {
    fn default() -> Self {
        Self {
            version: FORMAT,
            listen: (Ipv4Addr::LOCALHOST, 8080).into(),
            engine: EngineName::default(),
            memory: 256 << 20,
            threads: None,
            preset: None,
            search_only: false,
            shadow: false,
            upstream: Default::default(),
            admin: Default::default(),
            statics: Default::default(),
            burst: Default::default(),
            dynamic: Default::default(),
            stale: Default::default(),
            refresh: Default::default(),
            normalize: Default::default(),
            credentials: Default::default(),
            writes: Default::default(),
            watch: Default::default(),
            audit: Default::default(),
            clock: Default::default(),
            meilisearch: Default::default(),
            http: Default::default(),
            limits: Default::default(),
            tls: Default::default(),
            state: Default::default(),
            fleet: Default::default(),
            log: Default::default(),
            routes: Vec::new(),
        }
    }
}

impl Config {
    /// The defaults under a preset. Anything that the user sets still wins.
    pub fn preset(preset: Option<Preset>) -> Self {
        match preset {
            Some(Preset::Thesis) => Self {
                statics: StaticSettings::thesis(),
                burst: detector::Settings::thesis(),
                ..Self::default()
            },
            Some(Preset::None) | None => Self::default(),
        }
    }

    pub fn cache(&self) -> cache::Settings {
        let mut cache =
            cache::Settings::within(self.memory, &self.statics, &self.burst, &self.dynamic);
        cache.budget -= self.invalidation_policy().memory as u64;
        cache
    }

    pub fn invalidation_policy(&self) -> InvalidationPolicy {
        let (action, within) = (self.writes.action, self.writes.within);
        let memory = (self.memory / 32).min(MOST_FOR_PREDICTION);
        InvalidationPolicy {
            memory: if action == WriteAction::Predict { memory } else { 0 },
            ignores: action == WriteAction::Ignore,
            within: within.filter(|_| action != WriteAction::Invalidate),
        }
    }

    pub fn engine(&self) -> engine::Settings {
        engine::Settings {
            engine: self.engine,
            normalize: self.normalize.clone(),
            credentials: self.credentials.clone(),
            writes: self.writes.clone(),
            clock: self.clock.clone(),
            meilisearch: self.meilisearch.clone(),
            routes: self.routes.clone(),
            preserve_host: self.upstream.preserve_host,
            search_only: self.search_only,
            own_credential: None,
            body_limit: self.limits.search_body,
            json_depth: self.limits.json_depth,
        }
    }

    pub fn advice(&self) -> advice::Settings {
        advice::Settings {
            memory: self.memory,
            ttl: self.dynamic.ttl,
            is_watching: self.watch.enabled,
        }
    }

    pub fn fetch(&self) -> fetch::Settings {
        let (stale, http) = (self.stale.clone(), self.http.clone());
        fetch::Settings { lifetimes: self.cache().lifetimes(), stale, http }
    }

    /// Reads the file, if there is one.
    pub fn preload_list(&self) -> Result<Vec<http::Request<bytes::Bytes>>, String> {
        self.statics.preload.as_deref().map_or(Ok(Vec::new()), crate::domain::preload_list::read)
    }

    pub(super) fn validate(&self) -> Result<(), Invalid> {
        require(self.version == FORMAT, "version", format!("this rafaga reads format {FORMAT}"))?;
        require(
            self.memory >= 4 << 10,
            "memory",
            "must be at least 4KiB; write a unit, as in 256MiB",
        )?;
        let threads = self.threads.is_none_or(|threads| (1..=1024).contains(&threads));
        require(threads, "threads", "must be 1 to 1024")?;
        let apart = self.listen != self.admin.listen || self.listen.port() == 0;
        require(apart, "admin.listen", "must differ from the proxy's address")?;
        self.admin.validate()?;
        self.audit.validate()?;
        self.limits.validate()?;
        self.refresh.validate()?;
        self.tls.validate()?;
        self.cache().validate()?;
        self.engine().validate()?;
        self.watch.validate(self.engine().has_counter())?;
        self.state.validate()?;
        self.fleet.validate()?;
        self.upstream.validate()
    }

    /// As a settings file, with the engine's defaults filled in and the secrets left out.
    pub fn in_force(&self) -> String {
        let (mut shown, engine) = (self.clone(), self.engine());
        shown.normalize.text = Some(engine.text_mode());
        shown.normalize.keep_spacing = Some(engine.keeps_spacing());
        shown.writes.settle = Some(engine.settle());
        shown
            .fleet
            .url
            .iter_mut()
            .filter(|url| url.contains(['@', '?']))
            .for_each(|url| *url = "redis://hidden".into());
        shown.fleet.sentinel_password.iter_mut().for_each(|secret| *secret = "hidden".into());
        shown.watch.headers.hide_values();
        shown.upstream.headers.hide_values();
        shown.watch.target = shown.watch.target.map(|target| match target.split_once('?') {
            Some((path, query))
                if Params::parse(query).iter().any(|param| is_secret_name(&param.name)) =>
            {
                format!("{path}?hidden")
            }
            _ => target,
        });
        shown.admin.token.iter_mut().for_each(|token| *token = crate::admin::HIDDEN_TOKEN.into());
        for (place, credential) in shown.credentials.shared.iter_mut().flatten().enumerate() {
            *credential = format!("(hidden {})", place + 1);
        }
        toml::to_string(&shown).unwrap_or_else(|error| format!("# cannot be shown: {error}\n"))
    }

    /// Every key with its value; an unset one is null.
    pub fn flattened(&self) -> Vec<(String, Value)> {
        let Ok(Value::Object(top)) = serde_json::to_value(self) else { return Vec::new() };
        let keys = top.into_iter().flat_map(|(name, value)| match value {
            Value::Object(section) => {
                section.into_iter().map(|(key, value)| (format!("{name}.{key}"), value)).collect()
            }
            value => vec![(name, value)],
        });
        keys.collect()
    }

    /// Takes over from `running` the settings that only a restart can change, and names those
    /// that differed.
    pub fn keep_fixed(&mut self, running: &Self) -> Vec<String> {
        let wanted = self.flattened();
        let fixed = running.clone();
        (self.listen, self.admin.listen) = (fixed.listen, fixed.admin.listen);
        (self.memory, self.threads) = (fixed.memory, fixed.threads);
        (self.statics.learn, self.statics.max_share) =
            (fixed.statics.learn, fixed.statics.max_share);
        self.burst = detector::Settings { refresh: self.burst.refresh, ..fixed.burst };
        self.dynamic = DynamicSettings { ttl: self.dynamic.ttl, ..fixed.dynamic };
        self.fleet = fixed.fleet;
        self.state.dir = fixed.state.dir;
        self.limits.connections = fixed.limits.connections;
        (self.log.level, self.log.format) = (fixed.log.level, fixed.log.format);
        let pairs = wanted.into_iter().zip(self.flattened());
        pairs.filter(|(wanted, kept)| wanted != kept).map(|((key, _), _)| key).collect()
    }
}

pub fn keys() -> Vec<String> {
    Config::default().flattened().into_iter().map(|(key, _)| key).collect()
}
