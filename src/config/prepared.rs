//! What the settings become once the files that they name have been read.

use std::path::Path;

use bytes::Bytes;

use super::schema::Config;
use crate::adapters::forward::Backend;
use crate::adapters::upstream::read_certificates;
use crate::serving::server;
use crate::support::units::Invalid;

/// Each part is for one module. Nothing can fail between this and putting them in force.
pub struct Prepared {
    pub backend: Backend,
    pub server: server::Settings,
    pub preload: Vec<http::Request<Bytes>>,
}

impl Prepared {
    /// Opens no socket.
    pub(super) fn new(config: &Config) -> Result<Self, Invalid> {
        let about = |key| move |problem| Invalid { key, problem };
        if let Some(path) = &config.fleet.ca_file {
            read_certificates(path).map_err(about("fleet.ca_file"))?;
        }
        let log_folder = config.log.access.as_deref().and_then(Path::parent);
        if let Some(folder) = log_folder.filter(|folder| *folder != "" && !folder.is_dir()) {
            return Err(about("log.access")(format!("there is no folder {}", folder.display())));
        }
        let tls = config.tls.acceptor()?;
        Ok(Self {
            backend: Backend::new(config.engine(), &config.upstream, config.limits.clone())?
                .behind_tls(tls.is_some()),
            server: server::Settings { limits: config.limits.clone(), tls },
            preload: config.preload_list().map_err(about("static.preload"))?,
        })
    }
}
