//! What the user has said of routes.

use super::pattern::{RoutePattern, Target};
use crate::Error;
use std::cell::Cell;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Property {
    ReadOnly,
    Shared,
    PerCaller,
}

#[derive(Clone, Debug)]
pub(crate) struct Declaration {
    property: Property,
    text: String,
    route: RoutePattern,
}

impl Declaration {
    pub fn new(property: Property, text: &str) -> Result<Self, Error> {
        let mut route: RoutePattern = text.parse()?;
        // Whose a resource is does not depend on the method.
        route.method.take_if(|_| property != Property::ReadOnly);
        Ok(Self { property, text: text.to_owned(), route })
    }

    pub fn contradicts(&self, other: &Self) -> bool {
        let properties = [self.property, other.property];
        self.route.service == other.route.service
            && self.route.template == other.route.template
            && [Property::Shared, Property::PerCaller].iter().all(|it| properties.contains(it))
    }
}

/// The declarations, and whether each has matched a request.
pub(crate) struct Declared<'a>(Vec<(&'a Declaration, Cell<bool>)>);

impl<'a> Declared<'a> {
    pub fn new(all: &'a [Declaration]) -> Self {
        Self(all.iter().map(|declaration| (declaration, Cell::new(false))).collect())
    }

    pub fn has(&self, property: Property, target: Target<'_>) -> bool {
        let of_property = self.0.iter().filter(|(it, _)| it.property == property);
        let matching = of_property.filter(|(it, _)| it.route.fits(target));
        matching.inspect(|(_, is_used)| is_used.set(true)).count() > 0
    }

    pub fn unused(&self) -> Vec<String> {
        self.0.iter().filter(|(_, is_used)| !is_used.get()).map(|it| it.0.text.clone()).collect()
    }
}
