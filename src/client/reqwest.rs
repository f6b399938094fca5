use super::ClientLayer;
use super::call::Call;
use crate::http_span::Head;
use http::Extensions;
use reqwest::{Request, Response};
use reqwest_middleware::{Middleware, Next, Result};
use std::future::poll_fn;

#[async_trait::async_trait]
impl Middleware for ClientLayer {
    async fn handle(
        &self,
        mut request: Request,
        extensions: &mut Extensions,
        next: Next<'_>,
    ) -> Result<Response> {
        let Some(call) = Call::open(self, &head(&request)) else {
            return next.run(request, extensions).await;
        };
        let mut call = call.send(request.headers_mut());

        let mut inner = next.run(request, extensions);
        match poll_fn(|cx| call.exchange.in_scope(|| inner.as_mut().poll(cx))).await {
            Ok(mut response) => {
                // After a redirect, the reply comes from another host than was asked.
                call.trusted = self.0.trusts(|| response.url().host_str());
                let receipt = call.reply(response.status(), response.headers());
                response.extensions_mut().insert(receipt);
                Ok(response)
            }
            Err(error) => {
                call.exchange.fail(if error.is_timeout() {
                    "timeout"
                } else if error.is_connect() {
                    "connect"
                } else {
                    "_OTHER"
                });
                Err(error)
            }
        }
    }
}

fn head(request: &Request) -> Head<'_> {
    let url = request.url();
    Head {
        method: request.method(),
        scheme: Some(url.scheme()),
        host: url.host_str(),
        port: url.port(),
        path: url.path(),
        version: request.version(),
        headers: request.headers(),
    }
}
