//! A site whose server renders its pages, and whose editors log in to it.

use std::sync::LazyLock;

use http::header::{AUTHORIZATION, COOKIE};
use http::{HeaderMap, HeaderValue, StatusCode};

use super::Likelihood;
use super::generic::{self, Generic};
use crate::domain::engine::key::identity::{Identity, Role};
use crate::domain::engine::{
    Basis, Call, Class, Engine, Judging, Profile, Rules, Settings, Touches, Visitor, Write,
};
use crate::domain::query::{Patterns, cookies, matches_any};
use crate::support::reason::Reason;

pub struct Website;

const PROFILE: Profile = Profile {
    renders_pages: true,
    text_params: &[
        "q",
        "query",
        "search",
        "_search",
        "search_query",
        "search_api_fulltext",
        "searchterm",
        "srsearch",
        "s",
        "term",
        "keyword",
        "keywords",
        "keys",
    ],
    ..generic::PROFILE
};

/// Parts of the names of cookies and headers that a visitor has without logging in.
const ANONYMOUS: [&str; 11] = [
    "csrf",
    "xsrf",
    "captcha",
    "cf_clearance",
    "consent",
    "cookielaw",
    "test_cookie",
    "testcookie",
    "awsalb",
    "arraffinity",
    "language",
];

impl Engine for Website {
    fn profile(&self) -> &'static Profile {
        &PROFILE
    }

    fn classify(&self, call: &Call) -> Class {
        Generic.classify(call)
    }

    /// The planner makes an edit of it if its visitor is logged in.
    fn write(&self, _call: &Call, _body: Option<&[u8]>) -> Write {
        Write::to(Touches::Target)
    }

    fn operations(&self, call: &Call) -> Likelihood {
        Generic.operations(call)
    }

    fn has_refused(&self, status: StatusCode, answer: Option<&[u8]>) -> bool {
        Generic.has_refused(status, answer)
    }

    fn judge(&self, answer: &[u8], about: &Judging) -> Result<(), Reason> {
        Generic.judge(answer, about)
    }

    /// Some sites take any cookie for a sign that a page is personal.
    fn depersonalize(&self, headers: &mut HeaderMap, settings: &Settings) {
        static ANALYTICS: LazyLock<Patterns> = LazyLock::new(|| Patterns::new(cookies::ANALYTICS));
        if !settings.normalize.ignore_tracking {
            return;
        }
        let lines = headers.get_all(COOKIE).iter();
        let kept: Vec<_> = lines.flat_map(|line| cookies::kept(line, &ANALYTICS)).collect();
        match HeaderValue::from_bytes(&kept.join(&b"; "[..])) {
            Ok(line) if !line.is_empty() => headers.insert(COOKIE, line),
            _ => headers.remove(COOKIE),
        };
    }

    /// A link that changes something carries a token against forgery, as WordPress's "Trash" does.
    fn is_edit(&self, call: &Call, basis: &Basis, rules: &Rules) -> bool {
        let has_token = call.params.iter().any(|param| {
            let name = param.name.to_ascii_lowercase();
            name.contains("nonce") || name.contains("csrf") || matches!(&*name, "token" | "sesskey")
        });
        has_token && self.visitor(call, basis, rules).is_logged_in
    }

    /// Without `login_cookies`, any cookie that we don't know may be a login.
    fn visitor(&self, call: &Call, basis: &Basis, rules: &Rules) -> Visitor {
        let login_cookies = &basis.settings.credentials.login_cookies;
        let may_be_login = |name: &str| {
            login_cookies.is_empty()
                && !ANONYMOUS.iter().any(|part| name.to_ascii_lowercase().contains(part))
        };
        let (mut is_logged_in, mut identity) = (false, Identity::default());
        call.headers.each(&basis.roles, &rules.ignore_cookies, |role, name, value| match role {
            Role::Cookie => {
                let name = value.split(|byte| *byte == b'=').next().unwrap_or_default();
                let name = String::from_utf8_lossy(name);
                is_logged_in |= may_be_login(&name) || matches_any(login_cookies, &name);
                identity.add(&basis.roles, COOKIE.to_string(), value);
            }
            Role::Credential => {
                is_logged_in |= name == AUTHORIZATION || may_be_login(name.as_str())
            }
            _ => {}
        });
        Visitor { is_logged_in, pages: identity.cookie_scope() }
    }
}
