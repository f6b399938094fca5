//! A tonic client and server, each with a clock. The service is gRPC's standard health check,
//! so there is no code to generate.

use tonic::transport::{Channel, Server, server::TcpIncoming};
use tonic_health::pb::{HealthCheckRequest, health_client::HealthClient};
use tower_causal::{Causality, ClientLayer, Clock, ServerLayer, Stamp};

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let (server_clock, client_clock) = (Clock::new("health"), Clock::new("monitor"));

    let incoming = TcpIncoming::bind("127.0.0.1:0".parse()?)?;
    let url = format!("http://{}", incoming.local_addr()?);
    let (_reporter, health) = tonic_health::server::health_reporter();
    // gRPC's status is in the trailers, so both layers follow the body.
    let layer = ServerLayer::new(server_clock.clone()).follow_body();
    let server = Server::builder().layer(layer).add_service(health);
    tokio::spawn(server.serve_with_incoming(incoming));

    let channel = Channel::from_shared(url)?.connect().await?;
    let layer = ClientLayer::new(client_clock.clone()).follow_body();
    let channel = tower::ServiceBuilder::new().layer(layer).service(channel);
    let mut client = HealthClient::new(channel);

    let asked = client_clock.tick();
    let reply = client.check(HealthCheckRequest::default()).await?;
    let answered = reply.extensions().get::<Stamp>().ok_or("the reply has no stamp")?;
    let on_server = server_clock.tick();

    let verdicts = [asked.compare(&on_server), answered.compare(&on_server)];
    println!("the reply's receipt has the vector {}", answered.vector_json());
    println!(
        "against the server's next event: the call's start is {}, the receipt {}",
        verdicts[0], verdicts[1]
    );
    if verdicts != [Causality::Before, Causality::Concurrent] {
        return Err("the clock did not travel".into());
    }
    Ok(())
}
