//! What the proxy makes of a connection's bytes, with no I/O. The fuzzer drives this, and it is no
//! part of the stable API.

use super::body::{Body, Framing};
use super::request::Request;
use super::response::Response;
use bytes::BytesMut;
use http::Version;

/// The requests that come whole in these reads, as they would be forwarded, up to any that is refused.
pub fn requests<'a>(reads: impl Iterator<Item = &'a [u8]>) -> Vec<Vec<u8>> {
    messages(reads, |input, output| {
        let Some(request) = Request::parse(input).ok()? else { return Some(None) };
        request.write(output);
        Some(Some(Body::new(request.framing, request.framing, &request.parts.headers)))
    })
}

/// The same for the responses to GETs, up to any that only a close would end.
pub fn responses<'a>(reads: impl Iterator<Item = &'a [u8]>) -> Vec<Vec<u8>> {
    messages(reads, |input, output| {
        let Some(mut response) = Response::parse(input).ok()? else { return Some(None) };
        let comes = response.framing(false).ok().filter(|&comes| comes != Framing::UntilClose)?;
        let goes = response.reframe(comes, Version::HTTP_11).ok()?;
        response.write(output, 0);
        Some(Some(Body::new(comes, goes, &response.parts.headers)))
    })
}

/// `pass_head` gives `None` for a refusal, and else the body if the head has come.
fn messages<'a>(
    reads: impl Iterator<Item = &'a [u8]>,
    pass_head: impl Fn(&mut BytesMut, &mut BytesMut) -> Option<Option<Body>>,
) -> Vec<Vec<u8>> {
    let (mut input, mut output) = (BytesMut::new(), BytesMut::new());
    let (mut messages, mut under_way) = (Vec::new(), None::<Body>);
    for read in reads {
        input.extend_from_slice(read);
        loop {
            if under_way.is_none() {
                let Some(body) = pass_head(&mut input, &mut output) else { return messages };
                under_way = body;
            }
            let Some(body) = &mut under_way else { break };
            if body.pass(&mut input, &mut output).is_err() {
                return messages;
            } else if !body.is_complete() {
                break;
            }
            body.write_end(&mut output);
            messages.push(output.split().to_vec());
            under_way = None;
        }
    }
    messages
}
