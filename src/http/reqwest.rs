//! `ClientLayer` as reqwest-middleware, for each version of it.

use super::body::{BodyMode, EndAtHeaders, FollowBody};
use super::call::{Call, Settings};
use super::client::ClientLayer;
use super::conventions::Outcome;
use super::head::Head;
use super::mode::Driver;
use crate::span::Side;
use std::future::poll_fn;

macro_rules! middleware {
    ($reqwest:ident, $middleware:ident) => {
        const _: () = {
            use $middleware::{Middleware, Next, Result};
            use $reqwest::{Body, Request, Response, ResponseBuilderExt};

            #[async_trait::async_trait]
            impl Middleware for ClientLayer<EndAtHeaders> {
                async fn handle(
                    &self,
                    request: Request,
                    extensions: &mut http::Extensions,
                    next: Next<'_>,
                ) -> Result<Response> {
                    let (mut response, call) =
                        send(&self.0, false, request, extensions, next).await?;
                    let Some(mut call) = call else { return Ok(response) };
                    let receipt = call.receive_headers(
                        response.status(),
                        response.version(),
                        response.headers(),
                    );
                    response.extensions_mut().insert(receipt.stamp.clone());
                    call.exchange.add_interval(&receipt, response.extensions_mut());
                    call.exchange.end(receipt, Outcome::Complete);
                    Ok(response)
                }
            }

            #[async_trait::async_trait]
            impl Middleware for ClientLayer<FollowBody> {
                async fn handle(
                    &self,
                    request: Request,
                    extensions: &mut http::Extensions,
                    next: Next<'_>,
                ) -> Result<Response> {
                    let (response, call) = send(&self.0, true, request, extensions, next).await?;
                    let Some(call) = call else { return Ok(response) };
                    // The URL survives the way through `http` only as an extension.
                    let mut with_url = http::Response::builder().url(response.url().clone());
                    let url = with_url.extensions_mut().map(std::mem::take).unwrap_or_default();
                    let mut response = http::Response::from(response);
                    response.extensions_mut().extend(url);
                    let (mut response, rest) = FollowBody::wrap(response);
                    response.body_mut().name_errors_with(|error| {
                        if error.is_timeout() { "timeout" } else { "incomplete_body" }
                    });
                    let response = <FollowBody as BodyMode<Body>>::respond(response, |parts| {
                        call.receive(parts, rest)
                    });
                    Ok(response.map(Body::wrap).into())
                }
            }

            async fn send(
                settings: &Settings,
                follows_body: bool,
                mut request: Request,
                extensions: &mut http::Extensions,
                next: Next<'_>,
            ) -> Result<(Response, Option<Call>)> {
                let Some(mut call) = settings.open(&head(&request), Driver::Layer { follows_body })
                else {
                    return Ok((next.run(request, extensions).await?, None));
                };
                settings.write_headers(&call, request.headers_mut());

                let mut inner = next.run(request, extensions);
                let result = poll_fn(|cx| {
                    let _entered = call.exchange.enter();
                    inner.as_mut().poll(cx)
                });
                let response = result.await.inspect_err(|error| {
                    call.exchange.abandon(Outcome::Failed(match () {
                        () if error.is_timeout() => "timeout",
                        () if error.is_connect() => "connect",
                        () => "_OTHER",
                    }));
                })?;
                // After a redirect, the response is from another host than was asked.
                call.trusted = settings.trusts(response.url().host_str());
                Ok((response, Some(call)))
            }

            fn head(request: &Request) -> Head<'_> {
                let url = request.url();
                Head {
                    side: Side::Client,
                    method: request.method(),
                    scheme: Some(url.scheme()),
                    host: url.host_str(),
                    port: url.port(),
                    path: url.path(),
                    query: None,
                    route: None,
                    version: request.version(),
                    headers: request.headers(),
                }
            }
        };
    };
}

#[cfg(feature = "reqwest")]
middleware!(reqwest, reqwest_middleware);
#[cfg(feature = "reqwest012")]
middleware!(reqwest012, reqwest_middleware04);
