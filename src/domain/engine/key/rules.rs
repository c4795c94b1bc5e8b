//! Which parameters and fields are text, ignored or secret, and what becomes of each.

use std::borrow::Cow;
use std::time::Duration;

use super::path;
use crate::domain::engine::{Profile, Route, Settings};
use crate::domain::query::json::JsonPath;
use crate::domain::query::{
    Folding, Param, Params, Patterns, cookies, is_secret_name, matches_any, unescaped,
};

pub const TRACKING: [&str; 3] = ["utm_*", "gclid", "fbclid"];

/// The settings for one route, merged with the general ones and the engine's.
pub struct Rules {
    pub folding: Folding,
    pub clock_lifetime: Duration,
    keeps_spacing: bool,
    keeps_last_space: bool,
    pub text_params: Vec<String>,
    /// The names are the engine's guesses, of which only the first that is there is the text:
    /// beside `q`, an `s` is more likely a sort order.
    guessed: bool,
    pub text_fields: Vec<JsonPath>,
    pub query_parts: &'static [&'static str],
    pub ignore_params: Patterns,
    pub ignore_cookies: Patterns,
    credential_params: Vec<String>,
    key_folder: Option<&'static str>,
    decodes_first: bool,
}

impl Rules {
    pub fn new(settings: &Settings, profile: &Profile, route: &Route) -> Self {
        let normalize = &settings.normalize;
        let owned =
            |names: &[&str]| names.iter().map(|name| (*name).to_owned()).collect::<Vec<_>>();
        let tracking = |names| if normalize.ignore_tracking { owned(names) } else { Vec::new() };
        // An engine may refuse a parameter that it does not know, so only sites lose the usual ones.
        let is_site = settings.is_site();
        let tracking_params = tracking(if is_site { &TRACKING } else { profile.analytics_ids });
        let named =
            [&route.text_params, &normalize.text_params].into_iter().find(|n| !n.is_empty());
        let fields = [owned(profile.text_fields), route.text_fields.clone()].concat();
        Self {
            folding: Folding {
                mode: settings.text_mode(),
                strip_accents: normalize.strip_accents,
                sort_terms: normalize.sort_terms,
            },
            clock_lifetime: route.clock_lifetime.unwrap_or(settings.clock.lifetime),
            keeps_spacing: settings.keeps_spacing(),
            keeps_last_space: profile.last_space_counts,
            text_params: named.cloned().unwrap_or_else(|| owned(profile.text_params)),
            guessed: named.is_none() && is_site,
            text_fields: fields.iter().map(|field| JsonPath::new(field)).collect(),
            query_parts: profile.query_parts,
            ignore_params: Patterns::new(
                tracking_params.iter().chain(&normalize.ignore_params).chain(&route.ignore_params),
            ),
            ignore_cookies: Patterns::new(
                (tracking(cookies::ANALYTICS).iter())
                    .chain(&normalize.ignore_cookies)
                    .chain(&route.ignore_cookies),
            ),
            credential_params: settings.credentials.params.clone(),
            key_folder: profile.key_folder,
            decodes_first: profile.decodes_first,
        }
    }

    pub fn has_text(&self, params: &Params) -> bool {
        self.text_params.iter().any(|name| params.has(name))
    }

    pub fn text_names(&self, params: &Params) -> &[String] {
        let first = self.text_params.iter().position(|name| params.has(name));
        match first {
            Some(first) if self.guessed => &self.text_params[first..=first],
            _ => &self.text_params,
        }
    }

    pub fn is_secret(&self, name: &str) -> bool {
        let is_secret =
            |name: &str| is_secret_name(name) || matches_any(&self.credential_params, name);
        is_secret(name) || (name.contains('%') && is_secret(&unescaped(name)))
    }

    /// Drops the ignored parameters, folds the text and sorts. Each secret one is handed over, with
    /// the number of those kept before it.
    pub fn normalize(&self, params: &mut Params, mut secret: impl FnMut(&Param, usize)) {
        let text_names = self.text_names(params);
        let is_text = |param: &Param| text_names.iter().any(|name| *name == param.name);
        let is_secret = |param: &Param| !is_text(param) && self.is_secret(&param.name);
        params.join_at_semicolons(|first, rest| is_secret(first) && !is_text(rest));
        params.sort();
        params.retain(|param| is_text(param) || !self.ignore_params.matches(param.name.as_bytes()));
        let mut kept = 0;
        params.retain(|param| {
            let is_secret = is_secret(param);
            kept += usize::from(!is_secret);
            is_secret.then(|| secret(param, kept)).is_none()
        });
        for param in params.iter_mut().filter(|param| self.decodes_first && param.value.is_some()) {
            if let Some(text) = param.text().map(Cow::into_owned) {
                param.set_text(&text);
            }
        }
        for param in params.iter_mut().filter(|param| is_text(param)) {
            let is_folded =
                param.value.as_ref().is_none_or(|value| self.folding.leaves_alone(value));
            let folded = param.text().filter(|_| !is_folded).and_then(|text| self.folded(&text));
            if let Some(folded) = folded {
                param.set_text(&folded);
            }
        }
    }

    /// `None` for text that folding does not apply to.
    pub fn folded(&self, text: &str) -> Option<String> {
        if (self.keeps_spacing && text.split(' ').any(str::is_empty))
            || (self.keeps_last_space && text.ends_with(' '))
        {
            return None;
        }
        if let Cow::Owned(folded) = self.folding.fold(text) { Some(folded) } else { None }
    }

    pub fn public_target(&self, path: &str, mut params: Params) -> String {
        self.normalize(&mut params, |_, _| ());
        self.target(path, &params)
    }

    pub fn target(&self, path: &str, params: &Params) -> String {
        let path = path::public(path, self.key_folder);
        if params.iter().next().is_none() { path.into_owned() } else { format!("{path}?{params}") }
    }

    /// A header such as `X-Forwarded-Uri` repeats the target, credentials and all.
    pub fn public_value(&self, value: &[u8]) -> String {
        let value = String::from_utf8_lossy(value);
        let (path, query) = value.split_once('?').unwrap_or((&value, ""));
        let (mut params, mut has_secret) = (Params::parse(query), path::secrets(path).count() > 0);
        self.normalize(&mut params, |_, _| has_secret = true);
        if has_secret { self.target(path, &params) } else { value.to_string() }
    }
}
