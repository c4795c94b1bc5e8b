//! Any site with a `/search?q=`. Routes say the rest.

use http::StatusCode;

use super::graphql::{self, Graphql, Likelihood};
use crate::domain::engine::call::Call;
use crate::domain::engine::{Class, Engine, Judging, Profile, Touches, Write, bypass_if};
use crate::domain::query::{TextMode, is_secret_name};
use crate::support::reason::Reason;

pub struct Generic;

pub const PROFILE: Profile = Profile {
    is_site: true,
    text: TextMode::Auto,
    text_params: &["q", "query", "search", "s", "term", "keyword"],
    ordered: &["sort", "order", "params"],
    // Many sites choose between a page and JSON by `Accept`, and forget to say so in `Vary`.
    key_headers: &["accept", "content-type"],
    is_credential_field: is_secret_name,
    reads_gzip: false,
    open_paths: &["/health", "/healthz"],
    ..Profile::BASE
};

impl Engine for Generic {
    fn profile(&self) -> &'static Profile {
        &PROFILE
    }

    /// The planner makes a search of a GET that has a text parameter.
    fn classify(&self, call: &Call) -> Class {
        match (call.is_get(), call.is_safe()) {
            (true, _) => Class::Http,
            (false, true) => Class::Bypass(Reason::Method),
            (false, false) => Class::Write,
        }
    }

    fn write(&self, _call: &Call, _body: Option<&[u8]>) -> Write {
        Write::to(Touches::Target)
    }

    fn operations(&self, call: &Call) -> Likelihood {
        if graphql::is_named(call) { Likelihood::Expected } else { Likelihood::Possible }
    }

    fn has_refused(&self, status: StatusCode, answer: Option<&[u8]>) -> bool {
        Graphql.has_refused(status, answer.filter(|_| !status.is_success()))
    }

    fn judge(&self, answer: &[u8], _about: &Judging) -> Result<(), Reason> {
        bypass_if([(graphql::reports_errors(answer), Reason::Partial)])
    }
}
