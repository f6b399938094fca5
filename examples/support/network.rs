//! Runs a [`Protocol`] over HTTP, on a network made bad on purpose.

use crate::fleet::Node;
use crate::group::{Envelope, Protocol};
use axum::extract::State;
use axum::{Json, Router, routing::post};
use serde::{Serialize, de::DeserializeOwned};
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::watch;
use tracing::Instrument;

pub struct Running<P: Protocol> {
    pub node: Node,
    protocol: watch::Sender<P>,
    /// How long to hold a message back, on top of a few random milliseconds.
    delay: fn(&Envelope<P::Message>) -> Duration,
}

impl<P> Running<P>
where
    P: Protocol<Message: Serialize + DeserializeOwned + Send + Sync> + Send + Sync + 'static,
{
    /// `routes`, and the one on which the members talk.
    pub fn app(
        node: Node,
        protocol: P,
        delay: fn(&Envelope<P::Message>) -> Duration,
        routes: Router<Arc<Self>>,
    ) -> Router {
        let receive = async |State(this): State<Arc<Self>>, Json(envelope)| {
            this.change(|p| p.receive(envelope))
        };
        let running = Self { node, protocol: watch::Sender::new(protocol), delay };
        routes.route("/messages", post(receive)).with_state(Arc::new(running))
    }

    /// Changes the protocol's state, and sends what it then has to send.
    pub fn change(&self, change: impl FnOnce(&mut P)) {
        let mut outbox = Vec::new();
        self.protocol.send_modify(|protocol| {
            change(protocol);
            outbox = std::mem::take(&mut protocol.group().outbox);
        });
        for envelope in outbox {
            let copies = if fastrand::u8(..10) == 0 { 2 } else { 1 };
            (0..copies).for_each(|_| self.send(envelope.clone()));
        }
    }

    /// Waits until `read` finds what it wants.
    pub async fn until<T>(&self, read: impl Fn(&P) -> Option<T>) -> T {
        let mut changes = self.protocol.subscribe();
        loop {
            if let Some(found) = read(&changes.borrow_and_update()) {
                return found;
            }
            let _ = changes.changed().await;
        }
    }

    fn send(&self, envelope: Envelope<P::Message>) {
        let (client, url) =
            (self.node.client.clone(), format!("{}/messages", self.node.urls[envelope.to]));
        let delay = (self.delay)(&envelope) + Duration::from_millis(fastrand::u64(..10));
        let until_delivered = async move {
            tokio::time::sleep(delay).await;
            while !client
                .post(&url)
                .json(&envelope)
                .send()
                .await
                .is_ok_and(|reply| reply.status().is_success())
            {
                tokio::time::sleep(Duration::from_millis(100)).await;
            }
        };
        tokio::spawn(until_delivered.in_current_span());
    }
}
