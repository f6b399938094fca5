//! What the layer and `causal run` say to each other, as lines of JSON. It is no part of the stable API.
//!
//! Each request has a connection of its own. The layer keeps the request, and the service that took
//! it, until that connection closes.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use std::io;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;

/// Holds an address and a secret, with a space between them.
pub const VARIABLE: &str = "CAUSAL_REPLAY";
pub const VERSION: u32 = 1;
/// The largest body of a request that is replayed, or of its response.
pub const MAX_BODY_BYTES: usize = 1 << 20;
/// JSON may spell a byte with six.
const MAX_LINE_BYTES: usize = 8 * MAX_BODY_BYTES;

/// The layer's first line.
#[derive(Debug, Deserialize, Serialize)]
pub struct Greeting {
    pub secret: String,
    pub version: u32,
}

/// Its second.
#[derive(Debug, Deserialize, Serialize)]
pub struct Arrival {
    pub method: String,
    pub route: Option<String>,
    pub path: String,
    pub query: String,
    pub headers: Vec<(String, String)>,
    pub body: String,
    pub process: u32,
    pub test: Option<String>,
}

#[derive(Debug, Deserialize, Serialize)]
pub enum FromLayer {
    /// The test's own request has its response, which waits for `Resume`.
    Answered {
        status: u16,
        obstacle: Option<Obstacle>,
    },
    Repeated {
        id: u64,
        reply: Reply,
    },
}

#[derive(Debug, Deserialize, Serialize)]
pub enum ToLayer {
    /// Serve the test's own request.
    Start,
    /// Give the test its response.
    Resume,
    Repeat {
        id: u64,
        traceparent: String,
    },
    /// Stop every repeat that is under way.
    Abort,
}

/// Why a request cannot be sent again.
#[derive(Clone, Copy, Debug, Deserialize, Serialize)]
pub enum Obstacle {
    Upgrade,
    RequestStreams,
    RequestTooLarge,
    ResponseStreams,
    ResponseTooLarge,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
pub enum Reply {
    Response {
        status: u16,
        headers: Vec<(String, String)>,
        body: String,
    },
    Panic,
    /// The service gave an error in place of a response.
    Error,
}

/// One end of a connection.
#[derive(Debug)]
pub struct Channel {
    stream: BufReader<TcpStream>,
    line: Vec<u8>,
}

impl Channel {
    pub fn new(stream: TcpStream) -> io::Result<Self> {
        stream.set_nodelay(true)?;
        Ok(Self { stream: BufReader::new(stream), line: Vec::new() })
    }

    pub async fn send(&mut self, message: &(impl Serialize + Sync)) -> io::Result<()> {
        let mut line = serde_json::to_vec(message)?;
        line.push(b'\n');
        self.stream.write_all(&line).await
    }

    /// It may be cancelled, and loses nothing.
    pub async fn receive<T: DeserializeOwned>(&mut self) -> io::Result<T> {
        let room = MAX_LINE_BYTES.saturating_sub(self.line.len());
        (&mut self.stream).take(room as u64).read_until(b'\n', &mut self.line).await?;
        Ok(serde_json::from_slice(&std::mem::take(&mut self.line))?)
    }
}
