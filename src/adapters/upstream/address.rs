//! Where one of the backend's servers is, and how its URLs relate to the proxy's.

use std::fmt;
use std::path::{Path, PathBuf};

use http::Uri;
use http::uri::{Authority, PathAndQuery, Scheme};
use serde::{Deserialize, Serialize};

use crate::support::units;

/// A backend's URL. It never holds a password, so it is safe to show.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Address {
    scheme: Scheme,
    authority: Authority,
    /// Goes before each request's path. It has no slash at its end.
    prefix: String,
    /// With a Unix socket, the authority serves only as `Host`.
    socket: Option<PathBuf>,
}

impl Address {
    pub fn parse(url: &str) -> Result<Self, String> {
        if let Some(path) = url.strip_prefix("unix:") {
            return Self::of_socket(path);
        }
        if url.contains('@') {
            return Err("the URL has a user or password; let clients send Authorization, or set \
                        it in upstream.headers"
                .into());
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
        Ok(Self { scheme, authority, prefix: path.trim_end_matches('/').to_owned(), socket: None })
    }

    fn of_socket(path: &str) -> Result<Self, String> {
        let path = path.strip_prefix("//").unwrap_or(path);
        if !path.starts_with('/') {
            return Err("a socket needs its full path, as in unix:/run/app.sock".into());
        }
        std::os::unix::net::SocketAddr::from_pathname(path)
            .map_err(|_| format!("{path:?} can't name a socket; the limit is about 100 bytes"))?;
        Ok(Self {
            scheme: Scheme::HTTP,
            authority: Authority::from_static("localhost"),
            prefix: String::new(),
            socket: Some(path.into()),
        })
    }

    pub fn is_tls(&self) -> bool {
        self.scheme == Scheme::HTTPS
    }

    pub fn authority(&self) -> &str {
        self.authority.as_str()
    }

    /// Empty, or a path with no slash at its end.
    pub fn base_path(&self) -> &str {
        &self.prefix
    }

    pub fn socket(&self) -> Option<&Path> {
        self.socket.as_deref()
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
        match &self.socket {
            Some(path) => write!(to, "unix:{}", path.display()),
            None => write!(to, "{}://{}{}", self.scheme, self.authority, self.prefix),
        }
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
