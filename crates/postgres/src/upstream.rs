//! Connecting to the database.

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName};
use rustls::{ClientConfig, RootCertStore};
use rustls_platform_verifier::BuilderVerifierExt;
use std::net::ToSocketAddrs;
use std::sync::Arc;
use std::{fmt, io};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;

/// What a client sends in place of a version to ask for TLS.
pub(crate) const TLS_REQUEST: u32 = 80_877_103;

/// A connection to the database.
pub trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}

impl<S: AsyncRead + AsyncWrite + Send + Unpin> Stream for S {}

/// Where the database is, and how to reach it.
#[derive(Clone, Debug)]
#[must_use]
pub struct Upstream {
    /// A name, an address, or the folder of a Unix socket.
    pub(crate) host: String,
    pub(crate) port: u16,
    tls: Option<Arc<ClientConfig>>,
}

impl Upstream {
    /// In the clear. As in libpq, a host that starts with `/` is the folder of a Unix socket.
    pub fn new(host: impl Into<String>, port: u16) -> Self {
        Self { host: host.into(), port, tls: None }
    }

    /// Uses TLS, and verifies the server's name and certificate: against these authorities, in PEM,
    /// or with `None` against the system's.
    ///
    /// # Errors
    ///
    /// If the text has no certificate, or the system's cannot be loaded.
    pub fn tls(self, authorities: Option<&[u8]>) -> io::Result<Self> {
        let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
        let config = ClientConfig::builder_with_provider(provider);
        let config = config.with_safe_default_protocol_versions().map_err(io::Error::other)?;
        let config = match authorities {
            Some(pem) => {
                let mut roots = RootCertStore::empty();
                roots.add_parsable_certificates(CertificateDer::pem_slice_iter(pem).flatten());
                if roots.is_empty() {
                    return Err(io::Error::other("it has no certificate in PEM"));
                }
                config.with_root_certificates(roots)
            }
            None => config.with_platform_verifier().map_err(io::Error::other)?,
        };
        Ok(Self { tls: Some(Arc::new(config.with_no_client_auth())), ..self })
    }

    /// Whether the database is on this machine: at a Unix socket, or only at loopback addresses.
    pub fn is_local(&self) -> bool {
        let addresses = || (&*self.host, self.port).to_socket_addrs();
        self.host.starts_with('/')
            || addresses().is_ok_and(|mut all| all.all(|at| at.ip().to_canonical().is_loopback()))
    }

    /// Connects, up to where the startup message is due.
    ///
    /// # Errors
    ///
    /// If it cannot be reached, or its TLS cannot be verified.
    pub async fn connect(&self) -> io::Result<Box<dyn Stream>> {
        #[cfg(unix)]
        if self.host.starts_with('/') {
            let path = format!("{}/.s.PGSQL.{}", self.host, self.port);
            return Ok(Box::new(tokio::net::UnixStream::connect(path).await?));
        }
        let mut stream = TcpStream::connect((&*self.host, self.port)).await?;
        stream.set_nodelay(true)?;
        let Some(config) = &self.tls else { return Ok(Box::new(stream)) };

        stream.write_all([8, TLS_REQUEST].map(u32::to_be_bytes).as_flattened()).await?;
        if stream.read_u8().await? != b'S' {
            return Err(io::Error::other("it does not offer TLS"));
        }
        let name = ServerName::try_from(self.host.clone()).map_err(io::Error::other)?;
        Ok(Box::new(TlsConnector::from(config.clone()).connect(name, stream).await?))
    }
}

impl fmt::Display for Upstream {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.host, self.port)
    }
}
