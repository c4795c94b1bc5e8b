//! The `[upstream]` settings.

use std::fmt;
use std::path::PathBuf;
use std::time::Duration;

use http::Uri;
use http::uri::{Authority, PathAndQuery, Scheme};
use serde::{Deserialize, Serialize};

use crate::units::{self, Invalid, require, span};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    pub urls: Vec<Address>,
    #[serde(with = "span")]
    pub timeout: Duration,
    #[serde(with = "span")]
    pub connect_timeout: Duration,
    pub max_in_flight: usize,
    pub max_waiting: Option<usize>,
    pub preserve_host: bool,
    pub ca_file: Option<PathBuf>,
    pub health_path: Option<String>,
    #[serde(with = "span")]
    pub health_interval: Duration,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            urls: Vec::new(),
            timeout: Duration::from_secs(30),
            connect_timeout: Duration::from_secs(3),
            max_in_flight: 256,
            max_waiting: None,
            preserve_host: false,
            ca_file: None,
            health_path: None,
            health_interval: Duration::from_secs(2),
        }
    }
}

impl Settings {
    pub fn validate(&self) -> Result<(), Invalid> {
        for (key, span) in [
            ("upstream.timeout", self.timeout),
            ("upstream.connect_timeout", self.connect_timeout),
            ("upstream.health_interval", self.health_interval),
        ] {
            require(span >= Duration::from_millis(1), key, "must be longer than zero")?;
        }
        let in_flight = (1..=100_000).contains(&self.max_in_flight);
        require(in_flight, "upstream.max_in_flight", "must be 1 to 100000")?;
        let waiting = self.max_waiting.is_none_or(|most| most <= 1_000_000);
        require(waiting, "upstream.max_waiting", "must be at most 1000000")?;
        let is_path = |path: &String| path.starts_with('/') && path.parse::<PathAndQuery>().is_ok();
        let health = self.health_path.as_ref().is_none_or(is_path);
        require(health, "upstream.health_path", "must be a path such as \"/health\"")
    }

    /// Whether the two name one backend: replicas come and go, so any URL in common says so.
    pub fn overlaps(&self, urls: &[String]) -> bool {
        self.urls.iter().any(|own| urls.contains(&own.to_string()))
    }

    pub fn url_names(&self) -> Vec<String> {
        self.urls.iter().map(Address::to_string).collect()
    }
}

/// A backend's URL. It never holds a password, so it is safe to show.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Address {
    scheme: Scheme,
    authority: Authority,
    /// Goes before each request's path. It has no slash at its end.
    prefix: String,
}

impl Address {
    pub fn parse(url: &str) -> Result<Self, String> {
        if url.contains('@') {
            return Err("the URL has a user or password; let clients send Authorization".into());
        }
        if url.contains(['?', '#']) {
            return Err(
                "the URL has a query; give only the scheme, host, port and base path".into()
            );
        }
        let wrong = || format!("{url:?} is not a URL such as http://127.0.0.1:9200");
        let parts = url.parse::<Uri>().map_err(|_| wrong())?.into_parts();
        let scheme = parts.scheme.filter(|scheme| [Scheme::HTTP, Scheme::HTTPS].contains(scheme));
        let authority = parts.authority.filter(|authority| {
            let has_port = authority.as_str().len() > authority.host().len();
            !authority.host().is_empty() && authority.port().is_some() == has_port
        });
        let (scheme, authority) = scheme.zip(authority).ok_or_else(wrong)?;
        let path = parts.path_and_query.as_ref().map_or("", PathAndQuery::path);
        Ok(Self { scheme, authority, prefix: path.trim_end_matches('/').to_owned() })
    }

    pub fn is_tls(&self) -> bool {
        self.scheme == Scheme::HTTPS
    }

    pub fn host_and_port(&self) -> String {
        let port = self.authority.port_u16().unwrap_or(if self.is_tls() { 443 } else { 80 });
        format!("{}:{port}", self.authority.host())
    }

    /// As [`Self::join`], but a target that repeats the start of the base path stands alone:
    /// `/solr/admin/cores` is not below `/solr/products`.
    pub fn locate(&self, target: &Uri) -> Result<Uri, http::Error> {
        let repeats = self.prefix.split('/').nth(1) == target.path().split('/').nth(1);
        let prefix = if repeats { String::new() } else { self.prefix.clone() };
        Self { prefix, ..self.clone() }.join(target)
    }

    /// The target goes in byte for byte.
    pub fn join(&self, target: &Uri) -> Result<Uri, http::Error> {
        let builder = Uri::builder().scheme(self.scheme.clone()).authority(self.authority.clone());
        match target.path_and_query() {
            Some(target) if self.prefix.is_empty() => builder.path_and_query(target.clone()),
            target => {
                builder.path_and_query(self.prefix.clone() + target.map_or("/", |t| t.as_str()))
            }
        }
        .build()
    }
}

impl fmt::Display for Address {
    fn fmt(&self, to: &mut fmt::Formatter) -> fmt::Result {
        write!(to, "{}://{}{}", self.scheme, self.authority, self.prefix)
    }
}

impl Serialize for Address {
    fn serialize<S: serde::Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        to.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Address {
    fn deserialize<D: serde::Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        units::parsed(from, Self::parse)
    }
}
