//! The backend under one version of the settings.

use super::secrets::Secrets;
use crate::adapters::upstream::{self, Upstream};
use crate::domain::engine::{self, Planner};
use crate::support::limits::Limits;
use crate::support::units::Invalid;

/// How its requests are read, and where they go. A request keeps the one that it began with, so a
/// reload never pairs the key of one backend with the answer of another.
pub struct Backend {
    planner: Planner,
    upstream: Upstream,
    limits: Limits,
    pub secrets: Secrets,
    /// Whether clients reach the proxy by TLS.
    pub(super) is_behind_tls: bool,
}

impl Backend {
    /// Opens no socket.
    pub fn new(
        mut engine: engine::Settings,
        upstream: &upstream::Settings,
        limits: Limits,
    ) -> Result<Self, Invalid> {
        let upstream = Upstream::new(upstream)?;
        engine.own_credential = upstream.identity();
        let secrets = Secrets::new(upstream.headers(), &engine.credentials.headers);
        Ok(Self { planner: Planner::new(engine), upstream, limits, secrets, is_behind_tls: false })
    }

    pub fn behind_tls(self, is_behind_tls: bool) -> Self {
        Self { is_behind_tls, ..self }
    }

    pub fn planner(&self) -> &Planner {
        &self.planner
    }

    pub fn upstream(&self) -> &Upstream {
        &self.upstream
    }

    pub fn limits(&self) -> &Limits {
        &self.limits
    }

    /// Whether answers fetched under `earlier` are right under this one: the same keys, for the
    /// same servers, asked with the same credential and told of the same scheme.
    pub fn continues(&self, earlier: &Self) -> bool {
        let urls = &self.upstream.settings().urls;
        self.planner.fingerprint() == earlier.planner.fingerprint()
            && self.is_behind_tls == earlier.is_behind_tls
            && earlier.upstream.settings().urls.iter().any(|url| urls.contains(url))
    }
}
