//! Any site with a `/search?q=`. Routes say the rest.

use crate::domain::engine::call::Call;
use crate::domain::engine::{
    Class, Engine, Judging, Kind, Profile, Touches, Write, bypass_if, graphql,
};
use crate::domain::query::{TextMode, is_secret_name};
use crate::support::reason::Reason;

pub struct Generic;

pub const PROFILE: Profile = Profile {
    kind: Kind::Site,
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

    fn judge(&self, answer: &[u8], _about: &Judging) -> Result<(), Reason> {
        bypass_if([(graphql::reports_errors(answer), Reason::Partial)])
    }
}
