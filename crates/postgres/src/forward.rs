//! One connection: its startup, and then its bytes in both directions.

use crate::tap::{Tap, TappedConnection};
use crate::upstream::{MAX_STARTUP_BYTES, TLS_REQUEST, Upstream};
use crate::{Conversation, Recorder, frames};
use std::io;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::sync::{Semaphore, watch};

const CANCEL_REQUEST: u32 = 80_877_102;
const GSS_REQUEST: u32 = 80_877_104;
const BUFFER_BYTES: usize = 16 << 10;
/// As in PostgreSQL: how long a client may take to send its startup message.
const STARTUP_TIMEOUT: Duration = Duration::from_secs(60);
/// What a server that is starting or stopping answers, and pools know to retry.
const CANNOT_CONNECT_NOW: &str = "57P03";
const TOO_MANY_CONNECTIONS: &str = "53300";

pub(crate) async fn serve(
    mut client: TcpStream,
    upstream: &Upstream,
    places: &Semaphore,
    recorder: Arc<Recorder>,
    tap: Option<Arc<dyn Tap>>,
    mut stopping: watch::Receiver<bool>,
) -> io::Result<()> {
    client.set_nodelay(true)?;
    let startup = tokio::select! {
        startup = tokio::time::timeout(STARTUP_TIMEOUT, startup(&mut client)) => startup??,
        _ = stopping.wait_for(|&stopping| stopping) => return Ok(()),
    };
    let place = places.try_acquire();
    if place.is_err() && startup[4..8] != CANCEL_REQUEST.to_be_bytes() {
        let message = "causal postgres has as many connections as its limit allows";
        return refuse(client, TOO_MANY_CONNECTIONS, message).await;
    }
    let (server, answer) = match upstream.start(&startup).await {
        Ok(started) => started,
        Err(error) => {
            let message = format!("causal postgres cannot connect to {upstream}: {error}");
            return refuse(client, CANNOT_CONNECT_NOW, &message).await;
        }
    };

    // A request to cancel is a startup message too, which the server answers by closing.
    let mut conversation = Conversation::new(recorder, &startup[8..]);
    let tap = tap.map(|tap| tap.connected(conversation.database()));
    let tap = tap.as_deref();
    if let Some(tap) = tap {
        conversation.keep_journal(tap.is_recorded());
    }
    let conversation = Mutex::new(conversation);
    let ((from_client, to_client), (from_server, to_server)) =
        (client.split(), tokio::io::split(server));
    let from_server = AsyncReadExt::chain(&answer[..], from_server);
    let requests = async {
        // A server that has closed may still have said why, and that is read to its end.
        let _ = forward_requests(from_client, to_server, &conversation, tap).await;
        std::future::pending().await
    };
    tokio::select! {
        ended = forward_replies(from_server, to_client, &conversation, tap, stopping.clone()) => ended,
        never = requests => never,
    }?;
    // Some drivers drop a reply that comes together with the close, and would not know that they had committed.
    if *stopping.borrow() {
        tokio::time::sleep(Duration::from_millis(200)).await;
    }
    Ok(())
}

async fn refuse(mut client: TcpStream, code: &str, message: &str) -> io::Result<()> {
    tracing::warn!("{message}");
    let mut reply = Vec::new();
    frames::write(&mut reply, b'E', format!("SFATAL\0VFATAL\0C{code}\0M{message}\0\0").as_bytes());
    client.write_all(&reply).await
}

/// The client's startup message, with its length. Requests for encryption are declined.
async fn startup(client: &mut TcpStream) -> io::Result<Vec<u8>> {
    const TLS_HANDSHAKE: u32 = 0x16;
    let mut asked_for_tls = false;
    loop {
        let len = client.read_u32().await;
        // A client that only prefers TLS asks in the same way, so it cannot be told in the protocol.
        if len.as_ref().map_or(asked_for_tls, |len| len >> 24 == TLS_HANDSHAKE) {
            tracing::warn!(
                "a client insists on TLS, which the relay does not offer. Give it sslmode=disable, \
                 and give the relay --upstream-tls if the database needs TLS"
            );
        }
        let len @ 8..=MAX_STARTUP_BYTES = len? else {
            return Err(io::Error::other("the client does not speak PostgreSQL's protocol"));
        };
        let mut message = len.to_be_bytes().to_vec();
        message.resize(len as usize, 0);
        client.read_exact(&mut message[4..]).await?;
        let is = |code: u32| message[4..8] == code.to_be_bytes();
        if !is(TLS_REQUEST) && !is(GSS_REQUEST) {
            return Ok(message);
        }
        asked_for_tls = is(TLS_REQUEST);
        client.write_all(b"N").await?;
    }
}

fn lock(conversation: &Mutex<Conversation>) -> MutexGuard<'_, Conversation> {
    conversation.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Bytes are read before they are forwarded, so a statement's stamps enclose its time in the server.
async fn forward_requests(
    mut from: impl AsyncRead + Unpin,
    mut to: impl AsyncWrite + Unpin,
    conversation: &Mutex<Conversation>,
    tap: Option<&dyn TappedConnection>,
) -> io::Result<()> {
    let mut buffer = vec![0; BUFFER_BYTES];
    while let Ok(len @ 1..) = from.read(&mut buffer).await {
        if let Some(is_recorded) = tap.map(TappedConnection::is_recorded) {
            lock(conversation).keep_journal(is_recorded);
        }
        lock(conversation).client_sent(&buffer[..len]);
        if let Some(tap) = tap {
            let statements = lock(conversation).take_sent();
            tap.sending(statements).await;
        }
        to.write_all(&buffer[..len]).await?;
        to.flush().await?;
    }
    to.shutdown().await
}

async fn forward_replies(
    mut from: impl AsyncRead + Unpin,
    mut to: impl AsyncWrite + Unpin,
    conversation: &Mutex<Conversation>,
    tap: Option<&dyn TappedConnection>,
    mut stopping: watch::Receiver<bool>,
) -> io::Result<()> {
    let (mut buffer, mut out) = (vec![0; BUFFER_BYTES], Vec::new());
    let mut stop = std::pin::pin!(async { drop(stopping.wait_for(|&stopping| stopping).await) });
    let mut is_stopping = false;
    // A connection becomes idle only by a reply, and is closed only once that has been written.
    while !is_stopping || !lock(conversation).is_idle() {
        tokio::select! {
            biased;
            () = &mut stop, if !is_stopping => is_stopping = true,
            read = from.read(&mut buffer) => {
                let len @ 1.. = read? else { break };
                out.clear();
                lock(conversation).server_sent(&buffer[..len], &mut out);
                if let Some(tap) = tap {
                    let progress = lock(conversation).take_progress();
                    tap.answering(progress).await;
                }
                to.write_all(&out).await?;
            }
        }
    }
    Ok(())
}
