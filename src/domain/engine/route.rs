//! Routes: the user's own rules for some paths.

use std::time::Duration;

use http::Method;
use serde::{Deserialize, Serialize};

use super::Class;
use crate::domain::query::json::JsonPath;
use crate::domain::query::{unescaped, wildcard_match};
use crate::support::reason::Reason;
use crate::support::units::{Invalid, optional_span, require};

/// The first route that matches a request applies to it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Route {
    pub path: String,
    pub methods: Vec<String>,
    pub bypass: bool,
    pub search: bool,
    pub write: bool,
    /// It changes nothing, whatever its method.
    pub read: bool,
    /// It is let through under `search_only`.
    pub allow: bool,
    /// Its searches with no credential are stored despite `private`, `no-cache` or `Set-Cookie`.
    pub cache_anonymous: bool,
    pub text_params: Vec<String>,
    pub text_fields: Vec<String>,
    pub ignore_params: Vec<String>,
    pub ignore_cookies: Vec<String>,
    #[serde(with = "optional_span")]
    pub static_refresh: Option<Duration>,
    #[serde(with = "optional_span")]
    pub burst_refresh: Option<Duration>,
    #[serde(with = "optional_span")]
    pub dynamic_ttl: Option<Duration>,
    #[serde(with = "optional_span")]
    pub clock_lifetime: Option<Duration>,
}

impl Route {
    /// With no method given, a route for any method matches.
    pub(super) fn matches(&self, method: Option<&Method>, path: &str) -> bool {
        let takes = |method: &Method| {
            self.methods.is_empty()
                || self.names(method)
                || (method == Method::HEAD && self.names(&Method::GET))
        };
        wildcard_match(&unescaped(&self.path), &unescaped(path)) && method.is_none_or(takes)
    }

    fn names(&self, method: &Method) -> bool {
        self.methods.iter().any(|name| name.eq_ignore_ascii_case(method.as_str()))
    }

    /// What the route makes of a request that the engine took for `class`. Only on a plain site
    /// does naming a method or a text field imply a search: an engine's other POSTs are its writes.
    pub(super) fn classify(&self, method: &Method, class: Class, is_site: bool) -> Class {
        let has_body = method == Method::POST || method == "QUERY";
        let is_implied = is_site && (self.names(method) || !self.text_fields.is_empty());
        let searches = match *method {
            Method::GET | Method::HEAD => self.search,
            _ => has_body && (self.search || is_implied),
        };
        match class {
            _ if self.write => Class::Write,
            Class::Write if self.read => Class::Bypass(Reason::NotSearch),
            _ if self.read => class,
            // Leaving a path uncached is no reason to miss the writes that go through it.
            Class::Write if self.bypass => Class::Write,
            _ if self.bypass => Class::Bypass(Reason::Route),
            Class::Bypass(reason) if !matches!(reason, Reason::NotSearch | Reason::Method) => class,
            _ if searches => Class::Search,
            class => class,
        }
    }

    /// Indexed by tier.
    pub fn lifetimes(&self) -> [Option<Duration>; 3] {
        [self.static_refresh, self.burst_refresh, self.dynamic_ttl]
    }

    /// The keys in an error are the route's own.
    pub fn validate(&self) -> Result<(), Invalid> {
        let is_path = self.path.starts_with(['/', '*']) && !self.path.contains('?');
        require(
            is_path,
            "path",
            "must be a path such as \"/search\" or \"/api/*\", with no query",
        )?;
        let kinds = [
            ("bypass", self.bypass),
            ("search", self.search),
            ("write", self.write),
            ("read", self.read),
        ];
        if let Some((second, _)) = kinds.into_iter().filter(|(_, is_set)| *is_set).nth(1) {
            require(false, second, "a route can be only one of bypass, search, write and read")?;
        }
        for method in &self.methods {
            let valid = method.parse::<Method>().is_ok();
            require(valid, "methods", format!("{method:?} is not a method"))?;
        }
        for field in &self.text_fields {
            let problem = format!("{field:?} is not a path such as \"query\" or \"searches[].q\"");
            require(JsonPath::new(field).is_valid(), "text_fields", problem)?;
        }
        let keys = ["static_refresh", "burst_refresh", "dynamic_ttl"];
        keys.into_iter().zip(self.lifetimes()).try_for_each(|(key, lifetime)| {
            require(lifetime != Some(Duration::ZERO), key, "must be longer than zero")
        })
    }
}
