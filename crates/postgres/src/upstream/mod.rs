//! Connecting to the database.

mod tls;

pub use tls::{Tls, TlsMode};

use rustls::ClientConfig;
use rustls::pki_types::ServerName;
use std::net::{IpAddr, ToSocketAddrs};
use std::sync::Arc;
use std::time::Duration;
use std::{fmt, io};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;

/// What a client sends in place of a version to ask for TLS.
pub(crate) const TLS_REQUEST: u32 = 80_877_103;
/// As in PostgreSQL.
pub(crate) const MAX_STARTUP_BYTES: u32 = 10_000;
/// The field of an error which says that `pg_hba.conf` does not allow the connection.
const NOT_ALLOWED: &[u8] = b"\0C28000\0";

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
    address: Option<IpAddr>,
    tls: Option<(TlsMode, Arc<ClientConfig>)>,
    timeout: Duration,
    /// Those that are tried in turn if this one cannot be reached.
    others: Vec<Upstream>,
}

struct Opened {
    stream: Box<dyn Stream>,
    /// The other way to connect, with TLS or without, if the mode leaves that to the server.
    second_try: Option<Upstream>,
}

impl Upstream {
    /// In the clear. As in libpq, a host that starts with `/` is the folder of a Unix socket.
    pub fn new(host: impl Into<String>, port: u16) -> Self {
        let timeout = Duration::from_secs(10);
        Self { host: host.into(), port, address: None, tls: None, timeout, others: Vec::new() }
    }

    /// Uses TLS, and verifies the server's name and certificate: against these authorities, in PEM,
    /// or with `None` against the system's.
    ///
    /// # Errors
    ///
    /// If the text has no certificate, or the system's cannot be loaded.
    pub fn tls(self, authorities: Option<&[u8]>) -> io::Result<Self> {
        self.tls_with(&Tls { authorities: authorities.map(Vec::from), ..Tls::default() })
    }

    /// Uses TLS as these settings say. As in libpq, a Unix socket has none.
    ///
    /// # Errors
    ///
    /// If a certificate or a key cannot be used.
    pub fn tls_with(self, tls: &Tls) -> io::Result<Self> {
        let config = (tls.mode != TlsMode::Disable).then(|| tls.config()).transpose()?;
        Ok(Self { tls: config.map(|config| (tls.mode, Arc::new(config))), ..self })
    }

    /// Connects to this address, as with libpq's `hostaddr`. The host then only names the server.
    pub fn address(self, address: IpAddr) -> Self {
        Self { address: Some(address), ..self }
    }

    /// How long connecting may take, with TLS. The default is 10 seconds.
    pub fn connect_timeout(self, timeout: Duration) -> Self {
        Self { timeout, ..self }
    }

    /// Adds a server to try when those before it cannot be reached.
    pub fn or(mut self, mut other: Self) -> Self {
        let rest = std::mem::take(&mut other.others);
        self.others.extend([other].into_iter().chain(rest));
        self
    }

    /// Whether the database is on this machine: at a Unix socket, or only at loopback addresses.
    pub fn is_local(&self) -> bool {
        let is_loopback = |address: IpAddr| address.to_canonical().is_loopback();
        let addresses = || (&*self.host, self.port).to_socket_addrs();
        let is_local = match self.address {
            Some(address) => is_loopback(address),
            None if self.host.starts_with('/') => true,
            None => addresses().is_ok_and(|mut all| all.all(|at| is_loopback(at.ip()))),
        };
        is_local && self.others.iter().all(Self::is_local)
    }

    /// Connects, up to where the startup message is due.
    ///
    /// # Errors
    ///
    /// If it cannot be reached in time, or its TLS cannot be verified.
    pub async fn connect(&self) -> io::Result<Box<dyn Stream>> {
        let opened = self.open_any().await?;
        if opened.second_try.is_none() {
            return Ok(opened.stream);
        }
        // Only the answer to the startup message shows which connection the caller is to have.
        let (near, mut far) = tokio::io::duplex(64 << 10);
        tokio::spawn(async move {
            let len = far.read_u32().await?.clamp(4, MAX_STARTUP_BYTES);
            let mut startup = len.to_be_bytes().to_vec();
            startup.resize(len as usize, 0);
            far.read_exact(&mut startup[4..]).await?;
            let (mut stream, answer) = opened.start(&startup).await?;
            far.write_all(&answer).await?;
            tokio::io::copy_bidirectional(&mut far, &mut stream).await
        });
        Ok(Box::new(near))
    }

    /// Connects and sends the startup message. Returns what has been read of the answer too.
    pub(crate) async fn start(&self, startup: &[u8]) -> io::Result<(Box<dyn Stream>, Vec<u8>)> {
        self.open_any().await?.start(startup).await
    }

    async fn open_any(&self) -> io::Result<Opened> {
        let mut opened = self.open_in_time().await;
        for other in &self.others {
            if opened.is_err() {
                opened = other.open_in_time().await;
            }
        }
        opened
    }

    async fn open_in_time(&self) -> io::Result<Opened> {
        tokio::time::timeout(self.timeout, self.open()).await.unwrap_or_else(|_| {
            let message = format!("it did not answer in {:?}", self.timeout);
            Err(io::Error::new(io::ErrorKind::TimedOut, message))
        })
    }

    async fn open(&self) -> io::Result<Opened> {
        let only = |stream| Ok(Opened { stream, second_try: None });
        #[cfg(unix)]
        if self.host.starts_with('/') && self.address.is_none() {
            let path = format!("{}/.s.PGSQL.{}", self.host, self.port);
            return only(Box::new(tokio::net::UnixStream::connect(path).await?));
        }
        let mut stream = self.open_tcp().await?;
        let Some((mode, config)) = self.tls.clone() else { return only(Box::new(stream)) };
        if mode == TlsMode::Allow {
            let with_tls = Self { tls: Some((TlsMode::Require, config)), ..self.clone() };
            return Ok(Opened { stream: Box::new(stream), second_try: Some(with_tls) });
        }

        let in_the_clear = (mode == TlsMode::Prefer).then(|| Self { tls: None, ..self.clone() });
        stream.write_all([8, TLS_REQUEST].map(u32::to_be_bytes).as_flattened()).await?;
        match stream.read_u8().await? {
            b'S' => {}
            b'N' if in_the_clear.is_some() => return only(Box::new(stream)),
            _ => return Err(io::Error::other("it does not offer TLS")),
        }
        let name = match ServerName::try_from(self.host.clone()) {
            Err(_) if mode < TlsMode::VerifyFull => stream.peer_addr()?.ip().into(),
            name => name.map_err(io::Error::other)?,
        };
        match TlsConnector::from(config).connect(name, stream).await {
            Ok(stream) => Ok(Opened { stream: Box::new(stream), second_try: in_the_clear }),
            Err(_) if in_the_clear.is_some() => only(Box::new(self.open_tcp().await?)),
            Err(error) => Err(error),
        }
    }

    async fn open_tcp(&self) -> io::Result<TcpStream> {
        let stream = match self.address {
            Some(address) => TcpStream::connect((address, self.port)).await?,
            None => TcpStream::connect((&*self.host, self.port)).await?,
        };
        stream.set_nodelay(true)?;
        Ok(stream)
    }
}

impl Opened {
    async fn start(self, startup: &[u8]) -> io::Result<(Box<dyn Stream>, Vec<u8>)> {
        let Self { mut stream, second_try } = self;
        let mut answer = Vec::new();
        send(&mut stream, startup).await?;
        let Some(second_try) = second_try else { return Ok((stream, answer)) };

        answer.reserve(4096);
        // If this fails, so does the caller's next read.
        let _ = tokio::time::timeout(second_try.timeout, stream.read_buf(&mut answer)).await;
        let is_turned_down = answer.starts_with(b"E")
            && answer.windows(NOT_ALLOWED.len()).any(|field| field == NOT_ALLOWED);
        if is_turned_down && let Ok(mut second) = second_try.open_in_time().await {
            send(&mut second.stream, startup).await?;
            return Ok((second.stream, Vec::new()));
        }
        Ok((stream, answer))
    }
}

async fn send(stream: &mut Box<dyn Stream>, message: &[u8]) -> io::Result<()> {
    stream.write_all(message).await?;
    stream.flush().await
}

impl fmt::Display for Upstream {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.address {
            Some(address) => write!(f, "{address}:{}", self.port)?,
            None => write!(f, "{}:{}", self.host, self.port)?,
        }
        self.others.iter().try_for_each(|other| write!(f, " or {other}"))
    }
}
