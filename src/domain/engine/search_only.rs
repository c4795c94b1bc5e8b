//! `search_only`: which requests may reach an engine that browsers talk to.

use http::Method;
use http::header::ACCESS_CONTROL_REQUEST_METHOD;

use super::Class;
use super::plan::{Head, Plan};
use super::{Call, Planner};
use crate::support::reason::Reason;

impl Planner {
    /// Whether a request with this plan is to be refused.
    pub fn forbids(&self, head: Head, plan: &Plan) -> bool {
        self.basis.settings.search_only && !self.is_search(head, plan) && !self.is_open(head, plan)
    }

    fn is_search(&self, head: Head, plan: &Plan) -> bool {
        use Reason::{Clock, Complex, Cursor, Debug, HiddenFlags, OptOut, Personal, Random, Route};
        match plan {
            Plan::Lookup(lookup) => lookup.search,
            // Any other reason may be that we could not read the request.
            Plan::Bypass(
                Clock | Complex | Cursor | Debug | HiddenFlags | OptOut | Personal | Random,
            ) => true,
            Plan::Bypass(Route) => self.basis.engine.classify(&Call::from(head)) == Class::Search,
            Plan::Bypass(_) | Plan::Write(_) => false,
        }
    }

    /// A route may allow it, or it asks for the engine's health, or is the preflight of such or of a search.
    fn is_open(&self, head: Head, plan: &Plan) -> bool {
        let asked = head
            .headers
            .get(ACCESS_CONTROL_REQUEST_METHOD)
            .filter(|_| head.method == Method::OPTIONS);
        let preflown = asked.and_then(|method| Method::from_bytes(method.as_bytes()).ok());
        let call = Call::from(Head { method: preflown.as_ref().unwrap_or(head.method), ..head });
        let (class, route) = self.classify(&call);
        let fits = |pattern: &&str| {
            let (wanted, own) = (pattern.split('/'), call.path.split('/'));
            wanted.clone().count() == own.clone().count()
                && wanted.zip(own).all(|(wanted, segment)| wanted == segment || wanted == "*")
        };
        let writes = matches!(plan, Plan::Write(_) | Plan::Bypass(Reason::Write | Reason::Upgrade));
        // A route's `*` must not reach out of its folder.
        let climbs = || crate::domain::query::unescaped(call.path).contains("..");
        (route.is_some_and(|route| self.basis.settings.routes[route].allow) && !climbs())
            || (preflown.is_some() && class == Class::Search)
            || (call.is_get() && !writes && self.basis.engine.profile().open_paths.iter().any(fits))
    }
}
