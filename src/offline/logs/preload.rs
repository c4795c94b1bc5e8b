//! A logged search as a line of a preload list, which never holds a credential.

use super::search::{Request, Sent};
use crate::domain::preload_list::Described;
use crate::domain::query::is_secret_name;

/// Why a search can't be preloaded.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unfit {
    Credentials,
    /// The log hides the request, or these settings can't read it.
    Unknown,
}

pub struct PreloadLine {
    pub text: String,
    /// False if our own log has another key for it, which other settings must have made.
    pub has_same_key: bool,
}

impl Request {
    /// The normalized request where that has the same key, since it lacks the ignored parameters.
    pub fn preload_line(&self) -> Result<PreloadLine, Unfit> {
        let (search, planner) = (&*self.search, &*self.search.planner);
        if search.credentials {
            return Err(Unfit::Credentials);
        }
        let sent = search.sent.as_ref().ok_or(Unfit::Unknown)?;
        let (lookup, about) = sent.describe(planner).map_err(|_| Unfit::Unknown)?;
        let path = sent.target.split('?').next().unwrap_or_default();
        if lookup.credential.is_some() || names_a_secret(path) {
            return Err(Unfit::Credentials);
        }
        // A body that can't be parsed may hold anything.
        let body = about.body.or_else(|| sent.body().is_empty().then(String::new));
        let body = body.as_ref().ok_or(Unfit::Unknown)?;

        let method = if sent.method() == "HEAD" { "GET" } else { sent.method() };
        let keeps_key = |target: &&str| {
            let again = Sent::new(method, (*target).into(), &about.key_headers, body);
            again.plan(planner).is_ok_and(|again| again.key == lookup.key)
        };
        let target = match [&*about.subject.target, &sent.target].into_iter().find(keeps_key) {
            Some(own) if own != &*about.subject.target && names_a_secret(own) => {
                return Err(Unfit::Credentials);
            }
            found => found.ok_or(Unfit::Unknown)?.to_owned(),
        };
        let text = if method == "GET" && body.is_empty() && about.key_headers.is_empty() {
            target
        } else {
            let body = serde_json::value::to_raw_value(body).ok().filter(|_| !body.is_empty());
            let headers = about.key_headers.into_iter().collect();
            let described = Described { method: Some(method.into()), target, headers, body };
            serde_json::to_string(&described).map_err(|_| Unfit::Unknown)?
        };
        Ok(PreloadLine { text, has_same_key: lookup.key == self.key })
    }
}

/// As `/search;jsessionid=1` does.
fn names_a_secret(target: &str) -> bool {
    let mut params = target.split(['?', '&', ';']).skip(1);
    params.any(|param| is_secret_name(param.split('=').next().unwrap_or_default()))
}
