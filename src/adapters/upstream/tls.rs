//! TLS to the backend: whom we trust, what we call it, and what we show it.

use std::fmt::Display;
use std::path::Path;
use std::sync::Arc;

use hyper_rustls::{FixedServerNameResolver, HttpsConnector};
use hyper_util::client::legacy::connect::HttpConnector;
use rustls::client::WantsClientCert;
use rustls::pki_types::pem::{self, PemObject};
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName};
use rustls::{ClientConfig, ConfigBuilder, RootCertStore};

use super::trust::Listed;
use super::{Address, Settings};
use crate::support::units::Invalid;

#[allow(deprecated, reason = "ring has no post-quantum key exchange, but is far quicker to build")]
pub fn crypto() -> Arc<rustls::crypto::CryptoProvider> {
    Arc::new(rustls::crypto::ring::default_provider())
}

pub fn read_certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, String> {
    let read = CertificateDer::pem_file_iter(path).and_then(Iterator::collect::<Result<Vec<_>, _>>);
    match read {
        Ok(certificates) if !certificates.is_empty() => Ok(certificates),
        Ok(_) => Err(format!("{} holds no certificate in PEM form", path.display())),
        Err(error) => Err(format!("cannot read {}: {error}", path.display())),
    }
}

pub struct Tls {
    config: Arc<ClientConfig>,
    name: Option<ServerName<'static>>,
    /// Ours, with its issuers. Empty if we show none.
    chain: Vec<CertificateDer<'static>>,
}

impl Tls {
    pub fn new(settings: &Settings) -> Result<Self, Invalid> {
        let about = |key| move |problem| Invalid { key, problem };
        let builder = trusting(settings).map_err(about("upstream.ca_file"))?;
        let (config, chain) = match (&settings.client_cert, &settings.client_key) {
            (Some(cert), Some(key)) => {
                let chain = read_certificates(cert).map_err(about("upstream.client_cert"))?;
                let config = showing(builder, chain.clone(), key);
                (config.map_err(about("upstream.client_key"))?, chain)
            }
            _ => (builder.with_no_client_auth(), Vec::new()),
        };
        Ok(Self { config: Arc::new(config), name: server_name(settings)?, chain })
    }

    pub fn connector(&self, tcp: HttpConnector) -> HttpsConnector<HttpConnector> {
        let config = self.config.clone();
        match self.name.clone().map(FixedServerNameResolver::new) {
            Some(name) => HttpsConnector::new(tcp, config, false, Arc::new(name)),
            None => HttpsConnector::from((tcp, config)),
        }
    }

    /// Empty if we show none.
    pub fn client_certificate(&self) -> &[u8] {
        self.chain.first().map_or(&[], |leaf| leaf)
    }
}

pub fn server_name(settings: &Settings) -> Result<Option<ServerName<'static>>, Invalid> {
    settings.server_name.clone().map(ServerName::try_from).transpose().map_err(|_| Invalid {
        key: "upstream.server_name",
        problem: "must be a host name with no port, such as \"search.internal\"".into(),
    })
}

type Builder = ConfigBuilder<ClientConfig, WantsClientCert>;

/// Trusts `upstream.ca_file` alone if it is set, and otherwise the system's authorities.
fn trusting(settings: &Settings) -> Result<Builder, String> {
    let builder = ClientConfig::builder_with_provider(crypto());
    let builder =
        builder.with_safe_default_protocol_versions().map_err(|error| error.to_string())?;
    if let Some(path) = &settings.ca_file {
        let listed = Listed::new(read_certificates(path)?, crypto())
            .map_err(|error| format!("{}: {error}", path.display()))?;
        return Ok(builder.dangerous().with_custom_certificate_verifier(Arc::new(listed)));
    }
    let mut roots = RootCertStore::empty();
    if settings.urls.iter().any(Address::is_tls) {
        roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    }
    Ok(builder.with_root_certificates(roots))
}

fn showing(
    builder: Builder,
    chain: Vec<CertificateDer<'static>>,
    key: &Path,
) -> Result<ClientConfig, String> {
    let cannot = |cause: &dyn Display| format!("cannot use {}: {cause}", key.display());
    let secret = PrivateKeyDer::from_pem_file(key).map_err(|error| match error {
        pem::Error::Io(error) => cannot(&error),
        // The parser's own message may quote the key.
        _ => cannot(&"it holds no private key in PEM form"),
    })?;
    builder.with_client_auth_cert(chain, secret).map_err(|error| match error {
        rustls::Error::InconsistentKeys(_) => cannot(&"it is not the key of upstream.client_cert"),
        error => cannot(&error),
    })
}
