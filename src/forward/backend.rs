//! The backend under one version of the settings.

use crate::engine::{self, Planner};
use crate::limits::Limits;
use crate::units::Invalid;
use crate::upstream::{self, Upstream};

/// How its requests are read, and where they go. A request keeps the one that it began with, so a
/// reload never pairs the key of one backend with the answer of another.
pub struct Backend {
    planner: Planner,
    upstream: Upstream,
    limits: Limits,
}

impl Backend {
    /// Opens no socket.
    pub fn new(
        engine: engine::Settings,
        upstream: &upstream::Settings,
        limits: Limits,
    ) -> Result<Self, Invalid> {
        let upstream = Upstream::new(upstream)
            .map_err(|problem| Invalid { key: "upstream.ca_file", problem })?;
        Ok(Self { planner: Planner::new(engine), upstream, limits })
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
    /// same servers.
    pub fn continues(&self, earlier: &Self) -> bool {
        let urls = &self.upstream.settings().urls;
        self.planner.fingerprint() == earlier.planner.fingerprint()
            && earlier.upstream.settings().urls.iter().any(|url| urls.contains(url))
    }
}
