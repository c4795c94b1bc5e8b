//! The certificate that clients are shown.

use std::path::PathBuf;
use std::sync::Arc;

use rustls::ServerConfig;
use rustls::pki_types::PrivateKeyDer;
use rustls::pki_types::pem::{self, PemObject};
use serde::{Deserialize, Serialize};
use tokio_rustls::TlsAcceptor;

use crate::adapters::upstream::{crypto, read_certificates};
use crate::support::units::{Invalid, require};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct TlsSettings {
    pub cert: Option<PathBuf>,
    pub key: Option<PathBuf>,
}

impl TlsSettings {
    pub fn validate(&self) -> Result<(), Invalid> {
        let given = if self.cert.is_some() { "tls.cert" } else { "tls.key" };
        require(
            self.cert.is_some() == self.key.is_some(),
            given,
            "tls.cert and tls.key go together",
        )
    }

    /// Reads the files. `None` if there is to be no TLS.
    pub fn acceptor(&self) -> Result<Option<TlsAcceptor>, Invalid> {
        let (Some(cert), Some(key)) = (&self.cert, &self.key) else { return Ok(None) };
        let chain =
            read_certificates(cert).map_err(|problem| Invalid { key: "tls.cert", problem })?;
        let bad_key = |cause: &dyn std::fmt::Display| Invalid {
            key: "tls.key",
            problem: format!("cannot use {}: {cause}", key.display()),
        };
        let secret = PrivateKeyDer::from_pem_file(key).map_err(|error| match error {
            pem::Error::Io(error) => bad_key(&error),
            // The parser's own message may quote the key.
            _ => bad_key(&"it holds no private key in PEM form"),
        })?;
        let mut config = ServerConfig::builder_with_provider(crypto())
            .with_safe_default_protocol_versions()
            .and_then(|builder| builder.with_no_client_auth().with_single_cert(chain, secret))
            .map_err(|error| bad_key(&error))?;
        config.alpn_protocols = vec![b"h2".to_vec(), b"http/1.1".to_vec()];
        Ok(Some(Arc::new(config).into()))
    }
}
