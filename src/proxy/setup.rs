//! The settings in force with all that is built from them, and swapping them while serving.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use rustls::ServerConfig;
use rustls::pki_types::PrivateKeyDer;
use rustls::pki_types::pem::PemObject;
use tokio_rustls::TlsAcceptor;

use super::{Entry, Proxy, Settings, preload};
use crate::cache::{Event, Selector};
use crate::engine::Planner;
use crate::fleet::Host;
use crate::query::Key;
use crate::units::Invalid;
use crate::upstream::{Upstream, crypto, read_certificates};

/// A request keeps the one that it began with.
pub struct Setup {
    pub settings: Settings,
    pub(super) planner: Planner,
    pub(super) upstream: Upstream,
    pub(super) tls: Option<TlsAcceptor>,
    pub(super) preload: Vec<http::Request<Bytes>>,
}

impl Setup {
    /// Reads every file that the settings name, and opens no socket.
    pub fn new(settings: Settings) -> Result<Self, Invalid> {
        let about = |key| move |problem| Invalid { key, problem };
        let tls = settings.tls.cert.as_deref().zip(settings.tls.key.as_deref());
        let preload = settings.cache.statics.preload.as_deref().map(preload::read);
        settings
            .fleet
            .ca_file
            .as_deref()
            .map(read_certificates)
            .transpose()
            .map_err(about("fleet.ca_file"))?;
        let log_folder = settings.access_log.as_deref().and_then(Path::parent);
        if let Some(folder) = log_folder.filter(|folder| *folder != "" && !folder.is_dir()) {
            return Err(about("log.access")(format!("there is no folder {}", folder.display())));
        }
        Ok(Self {
            planner: Planner::new(settings.engine.clone()),
            upstream: Upstream::new(&settings.upstream).map_err(about("upstream.ca_file"))?,
            tls: tls.map(|(cert, key)| acceptor(cert, key)).transpose()?,
            preload: preload.transpose().map_err(about("static.preload"))?.unwrap_or_default(),
            settings,
        })
    }

    /// The keys of the searches in the preload list.
    pub fn preloaded_keys(settings: &Settings) -> Result<Vec<Key>, String> {
        let planner = Planner::new(settings.engine.clone());
        let requests = settings.cache.statics.preload.as_deref().map(preload::read).transpose()?;
        let lookups = requests.iter().flatten().filter_map(|request| planner.search(request));
        Ok(lookups.map(|lookup| lookup.key).collect())
    }

    /// Gives an entry that was fetched under the lifetimes `before` its tier's, if that is shorter now.
    pub(super) fn shorten(&self, entry: &Entry, before: [Duration; 3]) {
        let tier = entry.tier() as usize;
        let lifetime = self.settings.cache.lifetimes()[tier];
        if entry.life.search && lifetime < before[tier] {
            entry.expire_by(entry.life.born + lifetime);
        }
    }

    /// Whether answers fetched under `earlier` are right under this one: the same keys, for the
    /// same backend.
    pub(super) fn continues(&self, earlier: &Self) -> bool {
        let urls = &self.settings.upstream.urls;
        self.planner.fingerprint() == earlier.planner.fingerprint()
            && earlier.settings.upstream.urls.iter().any(|url| urls.contains(url))
    }
}

fn acceptor(cert: &Path, key: &Path) -> Result<TlsAcceptor, Invalid> {
    let chain = read_certificates(cert).map_err(|problem| Invalid { key: "tls.cert", problem })?;
    let bad_key = |cause: &dyn std::fmt::Display| Invalid {
        key: "tls.key",
        problem: format!("cannot use {}: {cause}", key.display()),
    };
    let secret = PrivateKeyDer::from_pem_file(key).map_err(|error| match error {
        rustls::pki_types::pem::Error::Io(error) => bad_key(&error),
        // The parser's own message may quote the key.
        _ => bad_key(&"it holds no private key in PEM form"),
    })?;
    let mut config = ServerConfig::builder_with_provider(crypto())
        .with_safe_default_protocol_versions()
        .and_then(|builder| builder.with_no_client_auth().with_single_cert(chain, secret))
        .map_err(|error| bad_key(&error))?;
    config.alpn_protocols = vec![b"h2".to_vec(), b"http/1.1".to_vec()];
    Ok(Arc::new(config).into())
}

impl Proxy {
    /// Puts new settings in force. The cache stays, unless its keys or its backend are others now.
    pub async fn reload(self: &Arc<Self>, setup: Setup) {
        let new = Arc::new(setup);
        let old = self.setup.swap(new.clone());
        if !new.continues(&old) {
            tracing::warn!("the backend or the key settings have changed, so the cache is emptied");
            // On this node alone: others of its fleet may still have the old settings.
            self.apply(&Event::Purge { selector: Selector::All, soft: false });
            self.flush_journal().await;
            self.sweep(Self::clear_purged).await;
        }
        let before = old.settings.cache.lifetimes();
        if before != new.settings.cache.lifetimes() {
            self.sweep(move |proxy| {
                proxy.each_entry().for_each(|entry| new.shorten(&entry, before))
            })
            .await;
        }
        self.start_preloading();
    }
}
