//! Targets as purges and logs spell them.

use http::Method;

use super::{Call, Head, Planner, Rules};
use crate::domain::query::Params;

pub struct Targets<'a>(pub(super) &'a Planner);

impl Targets<'_> {
    /// A target as a [`Subject`](crate::domain::query::Subject) has it.
    pub fn normalize(&self, target: &str) -> String {
        let (path, query) = target.split_once('?').unwrap_or((target, ""));
        self.rules_at(path).public_target(path, Params::parse(query))
    }

    /// For the log of a request that is no search. A GraphQL document may hold credentials.
    pub fn public(&self, head: Head) -> String {
        let target = head.uri.path_and_query().map_or("/", |target| target.as_str());
        let may_hold_secret = || {
            let call = Call::from(head);
            self.0.basis.may_hide_write(&call)
                || call.params.values("query").any(|text| text.contains('{'))
        };
        self.normalize(if may_hold_secret() { head.uri.path() } else { target })
    }

    /// A prefix that the subject of every target which starts with `prefix` has.
    pub fn normalize_prefix(&self, prefix: &str) -> String {
        let unfinished = prefix.rsplit_once('%').filter(|(_, digits)| digits.len() < 2);
        let prefix = unfinished.map_or(prefix, |(whole, _)| whole);
        let Some((path, query)) = prefix.split_once('?') else {
            return self.normalize(prefix);
        };
        // An unfinished name may be that of a parameter which subjects leave out.
        let last = query.rsplit(['&', ';']).next().filter(|last| !last.contains('='));
        let mut params = Params::parse(&query[..query.len() - last.map_or(0, str::len)]);
        let rules = self.rules_at(path);
        // Sorted text may begin with any of its words.
        params.retain(|param| {
            !(rules.folding.sort_terms && rules.text_params.iter().any(|name| *name == param.name))
        });
        let target = rules.public_target(path, params);
        if target.contains('?') { target } else { target + "?" }
    }

    fn rules_at(&self, path: &str) -> &Rules {
        self.0.rules(self.0.route(Some(&Method::GET), path).or_else(|| self.0.route(None, path)))
    }
}
