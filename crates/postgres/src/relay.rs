//! Accepting connections, and stopping.

use crate::tap::Tap;
use crate::{Recorder, Upstream, forward};
use std::sync::Arc;
use std::time::Duration;
use tokio::net::TcpListener;
use tokio::sync::{Semaphore, watch};
use tokio::task::JoinSet;

/// How many clients beyond the limit are accepted at once, to be refused or to cancel a statement.
const SPARE_CONNECTIONS: usize = 16;

/// Gives each client a connection of its own to the database, and records its statements.
#[derive(Debug)]
#[must_use]
pub struct Relay {
    listener: TcpListener,
    upstream: Arc<Upstream>,
    recorder: Arc<Recorder>,
    drain_timeout: Duration,
    max_connections: usize,
    tap: Option<Arc<dyn Tap>>,
}

impl Relay {
    /// A relay that has not begun to accept.
    pub fn new(listener: TcpListener, upstream: Upstream, mut recorder: Recorder) -> Self {
        recorder.set_server(&upstream.host, upstream.port);
        let (upstream, recorder) = (Arc::new(upstream), Arc::new(recorder));
        let drain_timeout = Duration::from_secs(20);
        Self { listener, upstream, recorder, drain_timeout, max_connections: 4096, tap: None }
    }

    /// How long a stop waits for the transactions under way. The default is 20 seconds.
    pub fn drain_timeout(self, drain_timeout: Duration) -> Self {
        Self { drain_timeout, ..self }
    }

    /// How many clients it serves at once. More get the error `53300`, as from PostgreSQL. Each
    /// takes two open files. The default is 4,096.
    pub fn max_connections(self, max_connections: usize) -> Self {
        Self { max_connections: max_connections.min(Semaphore::MAX_PERMITS), ..self }
    }

    #[doc(hidden)]
    pub fn tap(self, tap: Option<Arc<dyn Tap>>) -> Self {
        Self { tap, ..self }
    }

    /// Serves until `stop` is ready. It then closes each connection as soon as that is idle.
    pub async fn serve(self, stop: impl Future<Output = ()>) {
        let Self { listener, upstream, recorder, drain_timeout, max_connections, tap } = self;
        let places = Arc::new(Semaphore::new(max_connections));
        let (stopping, mut connections) = (watch::Sender::new(false), JoinSet::new());
        let mut stop = std::pin::pin!(stop);
        loop {
            let has_room = connections.len() < max_connections + SPARE_CONNECTIONS;
            tokio::select! {
                () = &mut stop => break,
                Some(_) = connections.join_next() => {}
                accepted = listener.accept(), if has_room => match accepted {
                    Ok((client, _)) => {
                        let (upstream, recorder) = (upstream.clone(), recorder.clone());
                        let (stopping, tap) = (stopping.subscribe(), tap.clone());
                        let places = places.clone();
                        connections.spawn(async move {
                            let served = forward::serve(client, &upstream, &places, recorder, tap, stopping);
                            served.await.unwrap_or_else(|error| tracing::debug!("a connection ended: {error}"));
                        });
                    }
                    Err(error) => {
                        tracing::warn!("cannot accept a connection: {error}");
                        tokio::time::sleep(Duration::from_millis(100)).await;
                    }
                },
            }
        }

        drop(listener);
        stopping.send_replace(true);
        let drained = async { while connections.join_next().await.is_some() {} };
        if tokio::time::timeout(drain_timeout, drained).await.is_err() {
            tracing::warn!("closing {} connections that are still busy", connections.len());
        }
        connections.shutdown().await;
        recorder.stop();
    }
}
