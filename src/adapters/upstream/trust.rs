//! Trusting `upstream.ca_file` as curl does: it may list an authority, or the server itself.

use std::sync::Arc;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{WebPkiServerVerifier, verify_server_name};
use rustls::crypto::CryptoProvider;
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{CertificateError, DigitallySignedStruct, Error, RootCertStore, SignatureScheme};
use tower::BoxError;

/// The object identifier 2.5.4.3, in DER.
const COMMON_NAME: &[u8] = &[6, 3, 0x55, 4, 3];

#[derive(Debug)]
pub struct Listed {
    certificates: Vec<CertificateDer<'static>>,
    usual: Arc<WebPkiServerVerifier>,
}

impl Listed {
    pub fn new(
        certificates: Vec<CertificateDer<'static>>,
        crypto: Arc<CryptoProvider>,
    ) -> Result<Self, BoxError> {
        let mut roots = RootCertStore::empty();
        certificates.iter().try_for_each(|certificate| roots.add(certificate.clone()))?;
        let usual = WebPkiServerVerifier::builder_with_provider(roots.into(), crypto).build()?;
        Ok(Self { certificates, usual })
    }
}

impl ServerCertVerifier for Listed {
    fn verify_server_cert(
        &self,
        shown: &CertificateDer,
        issuers: &[CertificateDer],
        name: &ServerName,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        let is_listed = self.certificates.iter().any(|trusted| trusted == shown);
        match self.usual.verify_server_cert(shown, issuers, name, ocsp, now) {
            Err(Error::InvalidCertificate(fault)) if is_listed && is_excused(&fault) => {
                check_name(shown, name).map(|()| ServerCertVerified::assertion())
            }
            // The library's own words for it name no mend.
            Err(Error::InvalidCertificate(fault)) if is_authority(&fault) => {
                Err(Error::General("its certificate is not the one in upstream.ca_file".into()))
            }
            verdict => verdict,
        }
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        shown: &CertificateDer,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.usual.verify_tls12_signature(message, shown, signature)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        shown: &CertificateDer,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.usual.verify_tls13_signature(message, shown, signature)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.usual.supported_verify_schemes()
    }
}

/// webpki checks the dates before it can find any of these.
fn is_excused(fault: &CertificateError) -> bool {
    is_authority(fault)
        || matches!(
            fault,
            CertificateError::UnknownIssuer | CertificateError::NotValidForNameContext { .. }
        )
}

/// `openssl req -x509` marks its certificates so.
fn is_authority(fault: &CertificateError) -> bool {
    matches!(fault, CertificateError::Other(other)
        if matches!(other.0.downcast_ref(), Some(webpki::Error::CaUsedAsEndEntity)))
}

/// The common name counts only where there is no alternative name.
fn check_name(certificate: &CertificateDer, name: &ServerName) -> Result<(), Error> {
    match verify_server_name(&ParsedCertificate::try_from(certificate)?, name) {
        Err(Error::InvalidCertificate(CertificateError::NotValidForNameContext {
            presented,
            ..
        })) if presented.is_empty() && has_common_name(certificate, &name.to_str()) => Ok(()),
        verdict => verdict,
    }
}

/// A search of the subject's bytes is enough, since the operator has vouched for all of them.
fn has_common_name(certificate: &CertificateDer, name: &str) -> bool {
    let Ok(parsed) = webpki::EndEntityCert::try_from(certificate) else { return false };
    let subject = parsed.subject();
    memchr::memmem::find_iter(subject, COMMON_NAME).any(|at| {
        let Some([_tag, length, rest @ ..]) = subject.get(at + COMMON_NAME.len()..) else {
            return false;
        };
        rest.get(..usize::from(*length))
            .is_some_and(|listed| listed.eq_ignore_ascii_case(name.as_bytes()))
    })
}
