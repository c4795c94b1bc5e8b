//! From a request to a plan: look it up under a key, treat it as a write, or pass it by.

use std::borrow::Cow;

use http::{HeaderName, Method};

use super::answers::Answers;
use super::key::headers::{Headers, Named};
use super::key::identity::Role;
use super::key::memo::Memo;
use super::key::normal::Normal;
use super::targets::Targets;
use super::write::WriteRules;
use super::{
    Basis, Body, Call, Class, EngineName, Head, Lookup, Payload, Plan, Planned, Route, Rules,
    Settings, Touches, Write, WriteAction, WriteSettings,
};
use crate::domain::query::gzip::{self, DecodeError};
use crate::support::reason::Reason;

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

    /// All else that is known of a request whose plan is `lookup`. A hit seldom needs it.
    pub fn planned<'a>(
        &'a self,
        head: Head<'a>,
        body: &'a [u8],
        lookup: &'a Lookup,
    ) -> Planned<'a> {
        Planned { planner: self, head, body, lookup }
    }

    pub fn answers(&self) -> Answers<'_> {
        Answers(self)
    }

    pub fn writes(&self) -> WriteRules<'_> {
        WriteRules(self)
    }

    pub fn targets(&self) -> Targets<'_> {
        Targets(self)
    }

    /// Whether the plan depends on a body of unknown length, which is then worth waiting for.
    pub fn needs_body(&self, head: Head) -> bool {
        let class = self.classify(&Call::from(head)).0;
        class == Class::Search || (class == Class::Write && self.writes().documents().is_some())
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
        let call = Call::from(head);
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
                        let call = Call::from(head);
                        // A visitor who types a mutation into a search box must not flush the cache.
                        let is_mutation = self.basis.settings.is_site()
                            && (!call.is_get() || self.basis.may_hide_write(&call));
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

    /// For a request that is not looked up, and may still have to invalidate.
    fn may_be_mutation(&self, call: &Call, payload: Payload) -> bool {
        if call.method != Method::POST || !self.basis.may_hide_write(call) {
            return false;
        }
        let Payload::Whole(body) = payload else { return true };
        let body =
            Body::parse(body, self.basis.engine.format(call, body), self.basis.settings.json_depth);
        self.basis.screen(call, &body) == Err(Reason::Write)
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
        if call.is_get() && self.basis.engine.is_edit(call, &self.basis, self.rules(route)) {
            class = Class::Write;
        }
        let has_precondition =
            || call.headers.has(Named::IfMatch) || call.headers.has(Named::IfUnmodifiedSince);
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

    pub(super) fn normalized<T>(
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
        headers: Headers,
        body: &'a [u8],
    ) -> Result<Option<Cow<'a, [u8]>>, Reason> {
        if body.is_empty() {
            return Ok(Some(body.into()));
        }
        let mut encodings = headers.all(Named::ContentEncoding);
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
        let visitor = self.basis.engine.visitor(call, &self.basis, self.rules(route));
        write.own_pages = visitor.pages;
        if is_mutation
            || visitor.is_logged_in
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

    pub fn is_in_key(&self, name: &HeaderName) -> bool {
        self.basis.roles.of(name) != Role::Ignored
    }

    pub fn is_credential(&self, name: &HeaderName) -> bool {
        matches!(self.basis.roles.of(name), Role::Credential | Role::Cookie)
    }

    /// The parameters that hold query text under the general settings.
    pub fn text_params(&self) -> &[String] {
        &self.rules(None).text_params
    }

    /// The engine whose search this request would be, by a path that no plain site has.
    pub fn resembles(&self, head: Head) -> Option<EngineName> {
        let call = Call::from(head);
        EngineName::each().find(|name| name.engine().recognizes(&call))
    }
}
