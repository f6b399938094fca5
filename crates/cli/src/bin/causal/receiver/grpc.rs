//! OTLP over gRPC.

use super::{Behind, MAX_REQUEST_BYTES, Receiver};
use axum::Router;
use axum::routing::post;
use opentelemetry_proto::tonic::collector::trace::v1::trace_service_server::{
    TraceService, TraceServiceServer,
};
use opentelemetry_proto::tonic::collector::trace::v1::{
    ExportTraceServiceRequest, ExportTraceServiceResponse,
};
use tonic::codec::CompressionEncoding::Gzip;
use tonic::{Request, Response, Status};

const PACKAGE: &str = "/opentelemetry.proto.collector";

pub(super) fn routes(receiver: Receiver) -> Router {
    let service = TraceServiceServer::new(receiver).accept_compressed(Gzip);
    let service = service.max_decoding_message_size(MAX_REQUEST_BYTES);
    // The specification's code for a request that is too large is not tonic's.
    let too_large = async |mut response: axum::response::Response| {
        if response.headers().get("grpc-status").is_some_and(|code| code == "11") {
            response.headers_mut().insert("grpc-status", 8.into());
        }
        response
    };
    let routes =
        Router::new().route_service(&format!("{PACKAGE}.trace.v1.TraceService/Export"), service);
    routes.layer(axum::middleware::map_response(too_large))
}

/// Each gets a reply that is an empty message.
pub(super) fn other_signals() -> Router {
    let accept = async |_: axum::body::Bytes| {
        let trailers =
            axum::http::HeaderMap::from_iter([("grpc-status".parse().expect("a name"), 0.into())]);
        let body =
            http_body_util::BodyExt::with_trailers(axum::body::Body::from(vec![0; 5]), async {
                Some(Ok(trailers))
            });
        ([("content-type", "application/grpc")], axum::body::Body::new(body))
    };
    let paths = ["metrics.v1.MetricsService", "logs.v1.LogsService"]
        .map(|it| format!("{PACKAGE}.{it}/Export"));
    paths.iter().fold(Router::new(), |routes, path| routes.route(path, post(accept)))
}

#[tonic::async_trait]
impl TraceService for Receiver {
    async fn export(
        &self,
        request: Request<ExportTraceServiceRequest>,
    ) -> Result<Response<ExportTraceServiceResponse>, Status> {
        let behind = |Behind| Status::unavailable("the receiver is behind; send this again later");
        self.take(request.into_inner()).map(Response::new).map_err(behind)
    }
}
