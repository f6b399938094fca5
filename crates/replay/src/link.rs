//! The connection to the layer that keeps a request, and can send it again.

use std::collections::HashMap;
use std::io;
use tokio::sync::{mpsc, oneshot};
use tower_causal::replay::wire::{Channel, FromLayer, Reply, ToLayer};

enum Command {
    Repeat(String, oneshot::Sender<Reply>),
    Tell(ToLayer),
}

/// Dropping it lets the layer forget the request.
pub struct Link(mpsc::UnboundedSender<Command>);

impl Link {
    pub fn new(channel: Channel) -> Self {
        let (commands, received) = mpsc::unbounded_channel();
        tokio::spawn(serve(channel, received));
        Self(commands)
    }

    /// The receiver fails if the layer is gone.
    pub fn repeat(&self, traceparent: String) -> oneshot::Receiver<Reply> {
        let (reply, receiver) = oneshot::channel();
        let _ = self.0.send(Command::Repeat(traceparent, reply));
        receiver
    }

    pub fn tell(&self, message: ToLayer) {
        let _ = self.0.send(Command::Tell(message));
    }

    pub fn is_closed(&self) -> bool {
        self.0.is_closed()
    }
}

async fn serve(
    mut channel: Channel,
    mut commands: mpsc::UnboundedReceiver<Command>,
) -> io::Result<()> {
    let (mut waiting, mut id) = (HashMap::new(), 0);
    loop {
        tokio::select! {
            command = commands.recv() => match command {
                Some(Command::Repeat(traceparent, reply)) => {
                    id += 1;
                    waiting.insert(id, reply);
                    channel.send(&ToLayer::Repeat { id, traceparent }).await?;
                }
                Some(Command::Tell(message)) => channel.send(&message).await?,
                None => return Ok(()),
            },
            message = channel.receive() => {
                if let FromLayer::Repeated { id, reply } = message?
                    && let Some(sender) = waiting.remove(&id)
                {
                    let _ = sender.send(reply);
                }
            }
        }
    }
}
