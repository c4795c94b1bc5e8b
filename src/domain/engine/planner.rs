//! From a request to a plan: look it up under a key, treat it as a write, or pass it by.

use std::borrow::Cow;
use std::time::Duration;

use http::header::{CONTENT_ENCODING, FORWARDED, IF_MATCH, IF_UNMODIFIED_SINCE};
use http::{HeaderMap, HeaderName, HeaderValue, Method, StatusCode};

use super::basis::Basis;
use super::call::{Body, Call};
use super::identity::{Role, forwarded_shape};
use super::memo::Memo;
use super::normal::Normal;
use super::plan::{Head, Lookup, Payload, Plan};
use super::profiles::graphql;
use super::profiles::website::{self, Visitor};
use super::rules::Rules;
use super::settings::{WriteAction, WriteScope, WriteSettings};
use super::{Class, Counter, Description, Kind, Route, Settings, Touches, Write};
use crate::domain::query::Params;
use crate::domain::query::gzip::{self, DecodeError};
use crate::support::reason::Reason;

/// Headers that name the client's address. `X-Forwarded-For` alone goes with a shared search.
const ADDRESS_HEADERS: [&str; 4] =
    ["x-real-ip", "x-client-ip", "true-client-ip", "cf-connecting-ip"];

pub struct Planner {
    pub(super) basis: Basis,
    rules: Rules,
    route_rules: Vec<Rules>,
    memo: Memo,
}

impl Planner {
    pub fn new(settings: Settings) -> Self {
        let engine = settings.engine.engine();
        let rules = |route| Rules::new(&settings, engine.profile(), route);
        Self {
            rules: rules(&Route::default()),
            route_rules: settings.routes.iter().map(rules).collect(),
            memo: Memo::new(),
            basis: Basis::new(settings),
        }
    }

    pub fn settings(&self) -> &Settings {
        &self.basis.settings
    }

    /// Equal for planners that make the same keys.
    pub fn fingerprint(&self) -> u64 {
        u64::from_le_bytes(self.basis.salt)
    }

    /// Whether the plan depends on a body of unknown length, which is then worth waiting for.
    pub fn needs_body(&self, head: Head) -> bool {
        let class = self.classify(&call(head)).0;
        class == Class::Search || (class == Class::Write && self.documents().is_some())
    }

    /// Whether a search with this target has its query in a body.
    pub fn expects_body(&self, target: &str) -> bool {
        let (profile, (path, query)) =
            (self.basis.engine.profile(), target.split_once('?').unwrap_or((target, "")));
        let names_query = |param: &str| {
            param.split_once('=').is_some_and(|(name, _)| profile.query_params.contains(&name))
        };
        path.split('/').any(|part| profile.body_searches.contains(&part))
            && !query.split('&').any(names_query)
    }

    /// Whether a search with this path has a body of NDJSON.
    pub fn expects_lines(&self, path: &str) -> bool {
        path.split('/').any(|part| self.basis.engine.profile().line_searches.contains(&part))
    }

    /// The same as [`Self::plan`], but quicker for a request that this thread has lately seen.
    pub fn plan_again(&self, head: Head, body: &[u8]) -> Plan {
        let rules = self.rules(self.route(Some(head.method), head.uri.path()));
        let hash = self.memo.hash(head, body, &self.basis.roles, &rules.ignore_cookies);
        if let Some(lookup) = self.memo.get(hash) {
            return Plan::Lookup(lookup);
        }
        let plan = self.plan(head, Payload::Whole(body));
        if let Plan::Lookup(lookup) = plan {
            self.memo.put(hash, lookup);
        }
        plan
    }

    pub fn plan(&self, head: Head, payload: Payload) -> Plan {
        let call = call(head);
        match (self.classify(&call), payload) {
            ((Class::Bypass(_), route), _) | ((Class::Search, route), Payload::Streaming(_))
                if self.may_be_mutation(&call, payload) =>
            {
                self.write(&call, route, payload, true)
            }
            ((Class::Bypass(reason), _), _) => Plan::Bypass(reason),
            ((Class::Write, route), payload) => {
                self.write(&call, route, payload, self.may_be_mutation(&call, payload))
            }
            ((Class::Search, _), Payload::Streaming(reason)) => Plan::Bypass(reason),
            ((Class::Http, _), Payload::Streaming(_) | Payload::Whole([_, ..])) => {
                Plan::Bypass(Reason::RequestBody)
            }
            ((class, route), Payload::Whole(body)) => {
                let lookup = |normal: &Normal| normal.lookup(head.uri, route);
                match self.normalized(call, class == Class::Search, false, route, body, lookup) {
                    Ok(lookup) => Plan::Lookup(lookup),
                    Err(Reason::Write) => {
                        let call = self::call(head);
                        // A visitor who types a mutation into a search box must not flush the cache.
                        let is_mutation = self.basis.settings.is_site()
                            && (!call.is_get() || self.basis.graphql.expects(&call));
                        self.write(&call, route, payload, is_mutation)
                    }
                    Err(reason) => Plan::Bypass(reason),
                }
            }
        }
    }

    /// The look-up for a whole request, if it is a search.
    pub fn search(&self, request: &http::Request<bytes::Bytes>) -> Option<Lookup> {
        match self.plan(request.into(), Payload::Whole(request.body())) {
            Plan::Lookup(lookup) if lookup.search => Some(lookup),
            _ => None,
        }
    }

    /// All that is known of a request whose plan is `lookup`. A hit seldom needs it.
    pub fn describe(&self, head: Head, body: &[u8], lookup: &Lookup) -> Description {
        self.with_normal(head, body, lookup, |normal| normal.describe(lookup)).unwrap_or_default()
    }

    /// Whether any of `texts` holds a credential of a request whose plan is `lookup`.
    pub fn finds_credential(
        &self,
        head: Head,
        body: &[u8],
        lookup: &Lookup,
        texts: &[&[u8]],
    ) -> bool {
        self.with_normal(head, body, lookup, |normal| normal.identity().is_in(texts))
            .unwrap_or(true)
    }

    /// Reads the normalized form of a request whose plan is `lookup`.
    pub(super) fn with_normal<T>(
        &self,
        head: Head,
        body: &[u8],
        lookup: &Lookup,
        read: impl FnOnce(&Normal) -> T,
    ) -> Option<T> {
        self.normalized(call(head), lookup.search, true, lookup.route, body, read).ok()
    }

    /// For a request that is not looked up, and may still have to invalidate.
    fn may_be_mutation(&self, call: &Call, payload: Payload) -> bool {
        if call.method != Method::POST || !self.basis.graphql.expects(call) {
            return false;
        }
        let Payload::Whole(body) = payload else { return true };
        let body =
            Body::parse(body, self.basis.engine.format(call, body), self.basis.settings.json_depth);
        self.basis.graphql.inspect(call, &body) == Err(Reason::Write)
    }

    fn visitor(&self, call: &Call, route: Option<usize>) -> Option<Visitor> {
        let login_cookies = &self.basis.settings.credentials.login_cookies;
        let is_website = self.basis.engine.profile().kind == Kind::Website;
        is_website.then(|| Visitor::of(call, &self.basis.roles, self.rules(route), login_cookies))
    }

    pub(super) fn classify(&self, call: &Call) -> (Class, Option<usize>) {
        let route = self.route(Some(call.method), call.path);
        let mut class = self.basis.engine.classify(call);
        if class == Class::Http && self.rules(route).has_text(&call.params) {
            class = Class::Search;
        }
        if let Some(route) = route {
            class = self.basis.settings.routes[route].classify(
                call.method,
                class,
                self.basis.settings.is_site(),
            );
        }
        let is_edit = || {
            website::is_action_link(call)
                && self.visitor(call, route).is_some_and(|visitor| visitor.is_logged_in)
        };
        if call.is_get() && self.basis.engine.profile().kind == Kind::Website && is_edit() {
            class = Class::Write;
        }
        let has_precondition = || {
            call.headers.contains_key(IF_MATCH) || call.headers.contains_key(IF_UNMODIFIED_SINCE)
        };
        match class {
            Class::Search | Class::Http if has_precondition() => {
                (Class::Bypass(Reason::Precondition), route)
            }
            class => (class, route),
        }
    }

    pub fn route(&self, method: Option<&Method>, path: &str) -> Option<usize> {
        self.basis.settings.routes.iter().position(|route| route.matches(method, path))
    }

    pub(super) fn rules(&self, route: Option<usize>) -> &Rules {
        route.and_then(|route| self.route_rules.get(route)).unwrap_or(&self.rules)
    }

    fn normalized<T>(
        &self,
        call: Call,
        search: bool,
        is_planned: bool,
        route: Option<usize>,
        body: &[u8],
        read: impl FnOnce(&Normal) -> T,
    ) -> Result<T, Reason> {
        let decoded = self.decode(call.headers, body)?;
        let body = decoded.as_deref().ok_or(body);
        Normal::new(&self.basis, self.rules(route), call, search, is_planned, body)
            .map(|n| read(&n))
    }

    /// `None` if the body is in an encoding that we can't undo.
    pub(super) fn decode<'a>(
        &self,
        headers: &HeaderMap,
        body: &'a [u8],
    ) -> Result<Option<Cow<'a, [u8]>>, Reason> {
        if body.is_empty() {
            return Ok(Some(body.into()));
        }
        let mut encodings = headers.get_all(CONTENT_ENCODING).iter();
        match (encodings.next(), encodings.next()) {
            (None, _) => Ok(Some(body.into())),
            (Some(only), None) if only == "identity" => Ok(Some(body.into())),
            (Some(only), None) if only == "gzip" => {
                match gzip::decode(body, self.basis.settings.body_limit) {
                    Ok(plain) => Ok(Some(plain.into())),
                    Err(DecodeError::TooLarge) => Err(Reason::BodyTooLarge),
                    Err(DecodeError::Corrupt) => Ok(None),
                }
            }
            _ => Ok(None),
        }
    }

    fn write(
        &self,
        call: &Call,
        route: Option<usize>,
        payload: Payload,
        is_mutation: bool,
    ) -> Plan {
        let body = match payload {
            Payload::Whole(body) => self.decode(call.headers, body).ok().flatten(),
            Payload::Streaming(_) => None,
        };
        let mut write = self.basis.engine.write(call, body.as_deref());
        let visitor = self.visitor(call, route);
        write.own_pages = visitor.as_ref().and_then(|visitor| visitor.pages);
        let is_edit = visitor.is_some_and(|visitor| visitor.is_logged_in);
        if is_mutation
            || is_edit
            || route.is_some_and(|route| self.basis.settings.routes[route].write)
        {
            write.touches = Touches::Backend;
        }
        let WriteSettings { action, within, .. } = self.basis.settings.writes;
        let is_ignored =
            action == WriteAction::Ignore && (within.is_none() || write.touches == Touches::Target);
        match write.touches {
            Touches::Nothing => Plan::Bypass(Reason::NotSearch),
            // Nobody ignores that a credential has ended.
            Touches::Credentials => Plan::Write(write),
            _ if is_ignored && write.revokes => Plan::Write(Write::to(Touches::Credentials)),
            _ if is_ignored => Plan::Bypass(Reason::Write),
            _ => Plan::Write(write),
        }
    }

    /// Whether a write to one index leaves searches of the others as they were.
    pub fn indexes_are_independent(&self) -> bool {
        self.basis.settings.writes.scope == WriteScope::Index
    }

    /// A target as a [`Subject`](crate::domain::query::Subject) has it.
    pub fn normalize_target(&self, target: &str) -> String {
        let (path, query) = target.split_once('?').unwrap_or((target, ""));
        self.rules_at(path).public_target(path, Params::parse(query))
    }

    /// For the log of a request that is no search. A GraphQL document may hold credentials.
    pub fn public_target(&self, head: Head) -> String {
        let target = head.uri.path_and_query().map_or("/", |target| target.as_str());
        let is_graphql = || {
            let call = call(head);
            self.basis.graphql.expects(&call)
                || call.params.values("query").any(|text| text.contains('{'))
        };
        self.normalize_target(if is_graphql() { head.uri.path() } else { target })
    }

    /// A prefix that the subject of every target which starts with `prefix` has.
    pub fn normalize_prefix(&self, prefix: &str) -> String {
        let unfinished = prefix.rsplit_once('%').filter(|(_, digits)| digits.len() < 2);
        let prefix = unfinished.map_or(prefix, |(whole, _)| whole);
        let Some((path, query)) = prefix.split_once('?') else {
            return self.normalize_target(prefix);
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
        self.rules(self.route(Some(&Method::GET), path).or_else(|| self.route(None, path)))
    }

    /// The route's lifetimes, and the tiers' own where it sets none.
    pub fn lifetimes(&self, lookup: &Lookup, tiers: [Duration; 3]) -> [Duration; 3] {
        let route = lookup.route.and_then(|route| self.basis.settings.routes.get(route));
        let own = route.map(Route::lifetimes).unwrap_or_default();
        std::array::from_fn(|tier| own[tier].unwrap_or(tiers[tier]))
    }

    /// For a search that depends on the clock, how long its answer may be reused.
    pub fn clock_lifetime(&self, lookup: &Lookup) -> Option<Duration> {
        lookup.reads_clock.then(|| self.rules(lookup.route).clock_lifetime)
    }

    /// How long after its answer a write shows, by the start of a body that was too large to hold.
    pub fn settle_by_start(&self, head: Head, start: &[u8]) -> Option<Duration> {
        self.basis.engine.write(&call(head), Some(start)).settles_in
    }

    /// The engine's change counter; none for a generic backend.
    pub fn counter(&self) -> Option<&'static dyn Counter> {
        self.basis.engine.counter()
    }

    /// Whether a watch can vouch for this search. A route that sets its own lifetimes keeps them.
    pub fn is_watchable(&self, head: Head, body: &[u8], lookup: &Lookup) -> bool {
        let route = lookup.route.and_then(|route| self.basis.settings.routes.get(route));
        lookup.search
            && route.is_none_or(|route| route.lifetimes() == [None; 3])
            && self.counter().is_none_or(|counter| counter.covers(head.uri.path(), body))
    }

    /// Whether a write's answer says that none of it was carried out.
    pub fn has_refused(&self, status: StatusCode, answer: Option<&[u8]>) -> bool {
        // A GraphQL server's status says little: it may refuse with 200, or run a part and say 403.
        let kind = self.basis.engine.profile().kind;
        match answer
            .filter(|_| kind != Kind::Engine && (kind == Kind::Graphql || !status.is_success()))
            .and_then(graphql::has_run)
        {
            Some(has_run) => !has_run && !status.is_server_error(),
            None => status.is_client_error(),
        }
    }

    /// Whether a route has the answer stored although it says that it is for one client.
    pub fn caches_anonymous(&self, lookup: &Lookup) -> bool {
        let route = lookup.route.and_then(|route| self.basis.settings.routes.get(route));
        lookup.search
            && lookup.credential.is_none()
            && route.is_some_and(|route| route.cache_anonymous)
    }

    /// Whether the key stands in for `Vary: Cookie`, which would bring analytics cookies back.
    pub fn keys_cookies(&self, lookup: &Lookup) -> bool {
        lookup.search
            && self.basis.settings.engine.is_website()
            && self.is_in_key(&http::header::COOKIE)
    }

    pub fn task(&self, answer: &[u8]) -> Option<String> {
        self.basis.engine.task(answer)
    }

    pub fn task_is_over(&self, report: &[u8]) -> bool {
        self.basis.engine.task_is_over(report)
    }

    pub fn is_in_key(&self, name: &HeaderName) -> bool {
        self.basis.roles.of(name) != Role::Ignored
    }

    pub fn is_credential(&self, name: &HeaderName) -> bool {
        matches!(self.basis.roles.of(name), Role::Credential | Role::Cookie)
    }

    /// Removes what one client could use to shape an answer that others will get.
    pub(super) fn depersonalize(&self, headers: &mut HeaderMap) {
        if self.basis.settings.engine.is_website() && self.basis.settings.normalize.ignore_tracking
        {
            website::remove_analytics_cookies(headers);
        }
        for name in ADDRESS_HEADERS.map(HeaderName::from_static) {
            if !self.is_in_key(&name) {
                headers.remove(name);
            }
        }
        if self.basis.roles.of(&FORWARDED) == Role::Forwarded && headers.contains_key(FORWARDED) {
            let pairs: Vec<_> =
                headers.get_all(FORWARDED).iter().flat_map(forwarded_shape).collect();
            match HeaderValue::from_bytes(&pairs.join(&b';')) {
                Ok(shape) if !shape.is_empty() => headers.insert(FORWARDED, shape),
                _ => headers.remove(FORWARDED),
            };
        }
    }
}

pub(super) fn call(head: Head) -> Call {
    let params = Params::parse(head.uri.query().unwrap_or_default());
    Call { method: head.method, path: head.uri.path(), params, headers: head.headers, bytes: &[] }
}
