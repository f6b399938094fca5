//! Which resource a request accesses.

use crate::questions::activity::environments::Deployment;
use crate::questions::activity::paths;
use crate::store::TextIndex;
use foldhash::HashMap;
use std::hash::Hash;

type Numbered<T> = indexmap::IndexSet<T, foldhash::fast::RandomState>;

fn number<T: Hash + Eq>(all: &mut Numbered<T>, item: T) -> u32 {
    all.insert_full(item).0 as u32
}

/// Whose a resource is, if it is not everyone's.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Holder {
    Caller(TextIndex),
    /// The caller is unknown, but the requests of one trace have the same.
    Trace(u128),
}

/// What a request names, whoever sent it.
#[derive(PartialEq, Eq, Hash)]
pub(crate) enum Name {
    Path {
        path: u32,
        ids: Parameters,
        mutation: Option<TextIndex>,
    },
    /// An environment, and the values of the user's keys.
    Keyed(Option<TextIndex>, Vec<TextIndex>),
}

/// Some parameters of a query. The default is none.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub(crate) struct Parameters(Option<u32>);

/// Gives each of these a number, so that each spelling is worked out once.
#[derive(Default)]
pub(crate) struct Resources<'g> {
    paths: Numbered<(Deployment, String)>,
    spellings: HashMap<(Deployment, TextIndex), u32>,
    parameters: Numbered<String>,
    queries: HashMap<&'g str, [Parameters; 3]>,
    names: Numbered<Name>,
    resources: Numbered<(u32, Option<Holder>)>,
}

impl<'g> Resources<'g> {
    pub fn add_path(&mut self, deployment: Deployment, (id, text): (TextIndex, &str)) -> u32 {
        let known = self.spellings.entry((deployment, id));
        *known.or_insert_with(|| number(&mut self.paths, (deployment, paths::normal(text))))
    }

    pub fn path(&self, path: u32) -> (Deployment, &str) {
        let (deployment, text) = &self.paths[path as usize];
        (*deployment, text)
    }

    /// The three parts of a [`paths::Query`].
    pub fn add_query(&mut self, query: &'g str) -> [Parameters; 3] {
        *self.queries.entry(query).or_insert_with(|| {
            let paths::Query { ids, any_ids, all } = paths::parameters(query);
            [ids, any_ids, all].map(|text| {
                Parameters((!text.is_empty()).then(|| number(&mut self.parameters, text)))
            })
        })
    }

    /// The values of the user's keys, for a name that they make up.
    pub fn key_values(&self, name: u32) -> &[TextIndex] {
        if let Name::Keyed(_, values) = &self.names[name as usize] { values } else { &[] }
    }

    /// Returns the numbers of the name and of the resource.
    pub fn add(&mut self, name: Name, holder: Option<Holder>) -> (u32, u32) {
        let name = number(&mut self.names, name);
        (name, number(&mut self.resources, (name, holder)))
    }
}
