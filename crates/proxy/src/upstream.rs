//! Sending a request to the next hop, once, in the version of HTTP that it came in.

use crate::answer::{BoxError, Failure};
use crate::connect::{Connector, url};
use crate::limits::{HEADER_BYTES, UPSTREAM_KEEP_ALIVE};
use crate::pool::Pool;
use crate::prefetch::{Body, prefetch};
use crate::upload::Upload;
use crate::{headers, tunnel};
use http::header::{HOST, UPGRADE};
use http::uri::Authority;
use http::{Request, StatusCode, Uri, Version};
use hyper::body::Incoming;
use hyper::upgrade::OnUpgrade;
use hyper_util::client::legacy::Client;
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;
use tokio::time::{Instant, timeout_at};

pub(crate) struct Upstream {
    http1: Arc<Pool>,
    http2: Client<Connector, Upload>,
    timeout: Duration,
}

impl Upstream {
    pub fn new(connector: Connector, timeout: Duration) -> Self {
        let mut http2 = Client::builder(TokioExecutor::new());
        http2.pool_timer(TokioTimer::new()).pool_idle_timeout(UPSTREAM_KEEP_ALIVE);
        http2.http2_only(true).http2_max_header_list_size(HEADER_BYTES);
        Self { http1: Pool::new(connector.clone()), http2: http2.build(connector), timeout }
    }

    async fn request(
        &self,
        host: Authority,
        mut request: Request<Upload>,
    ) -> Result<http::Response<Incoming>, BoxError> {
        if request.version() == Version::HTTP_2 {
            let named = request.uri().authority().unwrap_or(&host);
            *request.uri_mut() = url(named, request.uri().path_and_query());
            return Ok(self.http2.request(request).await?);
        }
        // A target that names its host says what `Host` is (RFC 9112, section 3.2.2).
        if request.uri().authority().is_some() || !request.headers().contains_key(HOST) {
            let named = request.uri().authority().unwrap_or(&host).as_str();
            let named = named.rsplit('@').next().unwrap_or(named).parse()?;
            request.headers_mut().insert(HOST, named);
            *request.uri_mut() =
                request.uri().path_and_query().cloned().map(Uri::from).unwrap_or_default();
        }
        *request.version_mut() = Version::HTTP_11;
        self.http1.send(host, request).await
    }

    /// The request's headers are ready for the next hop, which is `host`.
    pub async fn send(
        &self,
        host: Authority,
        request: Request<Incoming>,
    ) -> Result<http::Response<Body>, Failure> {
        let (mut request, limit) = (request.map(Upload::new), self.timeout);
        let (version, progress) = (request.version(), request.body().progress.clone());
        let upgrade = request
            .headers()
            .contains_key(UPGRADE)
            .then(|| request.extensions_mut().remove::<OnUpgrade>())
            .flatten();
        let mut sending = pin!(self.request(host, request));

        let mut deadline = Instant::now() + limit;
        let mut response = loop {
            match (timeout_at(deadline, &mut sending).await, &progress) {
                (Ok(Ok(response)), _) => break response,
                (_, Some(upload)) if upload.broke_off() => return Err(Failure::Upload),
                (Ok(Err(error)), _) => return Err(Failure::Upstream(error)),
                (Err(_), Some(upload)) if upload.last_moved() + limit > deadline => {
                    deadline = upload.last_moved() + limit
                }
                (Err(_), _) => return Err(Failure::Timeout(limit)),
            }
        };
        if response.status() == StatusCode::SWITCHING_PROTOCOLS {
            let client =
                upgrade.ok_or_else(|| Failure::Upstream("it switched protocols unasked".into()))?;
            let far = hyper::upgrade::on(&mut response);
            tunnel::open(client, async { far.await.ok().map(TokioIo::new) });
        }
        headers::prepare_for_next_hop(response.headers_mut(), version);
        *response.version_mut() = version;
        Ok(prefetch(response).await)
    }
}
