//! What `SpanLayer` keeps in a span's extensions, and how the middleware takes part in it.

use super::declared::{Declared, Side};
use super::receipts::Candidate;
use super::{Stamps, in_registry};
use crate::bridge::Attributes;
use crate::node::Node;
use std::sync::Arc;
use tracing::Span;

/// Of any span but the middleware's own.
pub(super) struct SpanState {
    /// From its creation to its last exit.
    pub stamps: Stamps,
    pub declared: Declared,
    pub candidate: Candidate,
    pub adoption: Adoption,
    /// The node whose span it is, if that is not the layer's own.
    pub sibling: Option<Arc<Node>>,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Adoption {
    None,
    By(Side),
    /// It has covered several requests, so it stands for none of them.
    Shared,
}

/// A request that is over, in the extensions of its span until that closes. If the stamps have no
/// end, the close is their end.
pub(crate) struct Ended {
    pub node: Arc<Node>,
    pub stamps: Stamps,
    /// Those that the span has already are left out.
    pub attributes: Attributes,
}

/// Whether `span` says that it is one for such a request.
pub(crate) fn may_adopt(span: &Span, side: Side, route: Option<&str>) -> bool {
    let fits = in_registry(span, |span| {
        let extensions = span.extensions();
        let SpanState { stamps, declared, .. } = extensions.get()?;
        Some(declared.fits(side, route, span.metadata(), !stamps.has_end()))
    });
    fits == Some(true)
}

/// Makes `span` stand for a request, if it can.
pub(crate) fn adopt(span: &Span, side: Side, route: Option<&str>) -> bool {
    let adopted = in_registry(span, |span| {
        let mut extensions = span.extensions_mut();
        let SpanState { stamps, declared, adoption, .. } = extensions.get_mut()?;
        let is_free = *adoption == Adoption::None;
        if is_free && declared.fits(side, route, span.metadata(), !stamps.has_end()) {
            *adoption = Adoption::By(side);
            return Some(());
        }
        // A handler's calls are no reason to doubt the server's span.
        if *adoption == Adoption::By(side) {
            *adoption = Adoption::Shared;
        }
        None
    });
    adopted.is_some()
}

/// Leaves it to `SpanLayer` to export the request, when `span` closes.
pub(crate) fn hand_over(span: &Span, request: Ended) {
    in_registry(span, |span| span.extensions_mut().replace(request));
}
