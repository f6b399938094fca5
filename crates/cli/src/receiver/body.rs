//! A request's body, within the limits on its size and its time.

use super::Refusal;
use axum::body::Body;
use axum::http::{HeaderValue, StatusCode};
use http_body_util::BodyExt;
use std::io::Read;
use std::time::Duration;

/// The most that a request may take, before and after decompression.
const MAX_BYTES: usize = 20 << 20;
/// A sender that stalls must not keep its turn.
const TIMEOUT: Duration = Duration::from_secs(30);

fn too_large() -> Refusal {
    let reason = format!("the request is too large: the limit is {} MiB", MAX_BYTES >> 20);
    Refusal::new(StatusCode::PAYLOAD_TOO_LARGE, reason)
}

/// `framing` bytes of it do not count.
pub(super) async fn read(mut body: Body, framing: usize) -> Result<Vec<u8>, Refusal> {
    let read = async {
        let mut all = Vec::new();
        while let Some(frame) = body.frame().await {
            let data = frame.map_err(Refusal::bad)?.into_data().unwrap_or_default();
            if all.len() + data.len() > MAX_BYTES + framing {
                return Err(too_large());
            }
            all.extend_from_slice(&data);
        }
        Ok(all)
    };
    let late = |_| Err(Refusal::new(StatusCode::REQUEST_TIMEOUT, "the body did not arrive"));
    tokio::time::timeout(TIMEOUT, read).await.unwrap_or_else(late)
}

pub(super) fn unpack(encoding: Option<&HeaderValue>, body: Vec<u8>) -> Result<Vec<u8>, Refusal> {
    match encoding.map(|it| it.as_bytes().to_ascii_lowercase()).as_deref() {
        None | Some(b"identity" | b"none" | b"") => Ok(body),
        Some(b"gzip") => {
            let mut plain = Vec::new();
            let mut decoder = flate2::read::MultiGzDecoder::new(&*body).take(MAX_BYTES as u64 + 1);
            if decoder.read_to_end(&mut plain).map_err(Refusal::bad)? > MAX_BYTES {
                return Err(too_large());
            }
            Ok(plain)
        }
        Some(_) => {
            Err(Refusal::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, "the only compression is gzip"))
        }
    }
}
