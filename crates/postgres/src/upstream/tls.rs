//! TLS to the database, with the checks that libpq's `sslmode` names.

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{verify_server_cert_signed_by_trust_anchor, verify_server_name};
use rustls::crypto::{WebPkiSupportedAlgorithms, verify_tls12_signature, verify_tls13_signature};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{
    CertificateError, ClientConfig, DigitallySignedStruct, Error, RootCertStore, SignatureScheme,
};
use rustls_platform_verifier::BuilderVerifierExt;
use std::sync::Arc;
use std::{fmt, io};

/// libpq's `sslmode`, from the weakest to the strongest.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum TlsMode {
    /// Never.
    Disable,
    /// Only if the server turns down a connection in the clear.
    Allow,
    /// Unless the server has no TLS, or turns down a connection that uses it.
    Prefer,
    /// Always. The certificate is verified only if authorities are given.
    Require,
    /// Always, with a certificate from one of the authorities.
    VerifyCa,
    /// The same, and the certificate must name the host.
    #[default]
    VerifyFull,
}

/// How TLS is used. By default it always is, and the system's authorities vouch for the host.
#[derive(Clone, Default)]
#[non_exhaustive]
pub struct Tls {
    /// When it is used, and what is verified.
    pub mode: TlsMode,
    /// The authorities in PEM. Against the system's, the host's name is always verified too.
    pub authorities: Option<Vec<u8>>,
    /// The client's certificate and its key, each in PEM.
    pub identity: Option<(Vec<u8>, Vec<u8>)>,
    /// Whether TLS 1.2 is refused.
    pub needs_tls13: bool,
}

impl Tls {
    pub(super) fn config(&self) -> io::Result<ClientConfig> {
        let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
        let algorithms = provider.signature_verification_algorithms;
        let versions =
            if self.needs_tls13 { &[&rustls::version::TLS13] } else { rustls::DEFAULT_VERSIONS };
        let config = ClientConfig::builder_with_provider(provider).with_protocol_versions(versions);
        let config = config.map_err(io::Error::other)?;
        let authorities = self.authorities.as_deref().filter(|_| self.mode >= TlsMode::Require);
        let config = if authorities.is_none() && self.mode >= TlsMode::VerifyCa {
            config.with_platform_verifier().map_err(io::Error::other)?
        } else {
            let trusted = authorities.map(certificates).transpose()?;
            let checks_name = self.mode == TlsMode::VerifyFull;
            let verifier = Verifier { trusted, checks_name, algorithms };
            config.dangerous().with_custom_certificate_verifier(Arc::new(verifier))
        };
        let Some((chain, key)) = &self.identity else { return Ok(config.with_no_client_auth()) };
        let key = PrivateKeyDer::from_pem_slice(key)
            .map_err(|_| io::Error::other("the client's key is not in PEM, or is encrypted"))?;
        config.with_client_auth_cert(certificates(chain)?, key).map_err(io::Error::other)
    }
}

impl fmt::Debug for Tls {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Tls").field("mode", &self.mode).finish_non_exhaustive()
    }
}

fn certificates(pem: &[u8]) -> io::Result<Vec<CertificateDer<'static>>> {
    let all: Vec<_> = CertificateDer::pem_slice_iter(pem).flatten().collect();
    if all.is_empty() {
        return Err(io::Error::other("it has no certificate in PEM"));
    }
    Ok(all)
}

#[derive(Debug)]
struct Verifier {
    /// With `None` any certificate is taken, so what it has signed proves nothing either.
    trusted: Option<Vec<CertificateDer<'static>>>,
    checks_name: bool,
    algorithms: WebPkiSupportedAlgorithms,
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        own: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        _: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        let Some(trusted) = &self.trusted else { return Ok(ServerCertVerified::assertion()) };
        let parsed = ParsedCertificate::try_from(own)?;
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(trusted.iter().cloned());
        let algorithms = self.algorithms.all;
        match verify_server_cert_signed_by_trust_anchor(
            &parsed,
            &roots,
            intermediates,
            now,
            algorithms,
        ) {
            // A self-signed certificate often calls itself an authority, which webpki does not take
            // from a server. Its dates have been checked by then.
            Err(Error::InvalidCertificate(CertificateError::Other(_))) if trusted.contains(own) => {
            }
            verified => verified?,
        }
        if self.checks_name {
            verify_server_name(&parsed, name)?;
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        match self.trusted {
            Some(_) => verify_tls12_signature(message, certificate, signature, &self.algorithms),
            None => Ok(HandshakeSignatureValid::assertion()),
        }
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        match self.trusted {
            Some(_) => verify_tls13_signature(message, certificate, signature, &self.algorithms),
            None => Ok(HandshakeSignatureValid::assertion()),
        }
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}
