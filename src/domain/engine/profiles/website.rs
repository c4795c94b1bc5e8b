//! A site whose server renders its pages, and whose editors log in to it.

use std::sync::LazyLock;

use http::header::{AUTHORIZATION, COOKIE};
use http::{HeaderMap, HeaderValue};

use super::generic::{self, Generic};
use crate::domain::engine::call::Call;
use crate::domain::engine::identity::{Identity, Role, Roles};
use crate::domain::engine::rules::Rules;
use crate::domain::engine::{Class, Engine, Judging, Kind, Profile, Touches, Write};
use crate::domain::query::{Patterns, Scope, cookies, matches_any};
use crate::support::reason::Reason;

pub struct Website;

const PROFILE: Profile = Profile {
    kind: Kind::Website,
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

    fn judge(&self, answer: &[u8], about: &Judging) -> Result<(), Reason> {
        Generic.judge(answer, about)
    }
}

/// Some sites take any cookie for a sign that a page is personal.
pub fn remove_analytics_cookies(headers: &mut HeaderMap) {
    static ANALYTICS: LazyLock<Patterns> = LazyLock::new(|| Patterns::new(cookies::ANALYTICS));
    let lines = headers.get_all(COOKIE).iter();
    let kept: Vec<_> = lines.flat_map(|line| cookies::kept(line, &ANALYTICS)).collect();
    match HeaderValue::from_bytes(&kept.join(&b"; "[..])) {
        Ok(line) if !line.is_empty() => headers.insert(COOKIE, line),
        _ => headers.remove(COOKIE),
    };
}

/// A link that changes something carries a token against forgery, as WordPress's "Trash" does.
pub fn is_action_link(call: &Call) -> bool {
    call.params.iter().any(|param| {
        let name = param.name.to_ascii_lowercase();
        name.contains("nonce") || name.contains("csrf") || matches!(&*name, "token" | "sesskey")
    })
}

pub struct Visitor {
    pub is_logged_in: bool,
    /// Stands for the pages that are stored for its cookies.
    pub pages: Option<Scope>,
}

impl Visitor {
    /// Without `login_cookies`, any cookie that we don't know may be a login.
    pub fn of(call: &Call, roles: &Roles, rules: &Rules, login_cookies: &[String]) -> Self {
        let may_be_login =
            |name: &str| !ANONYMOUS.iter().any(|part| name.to_ascii_lowercase().contains(part));
        let is_login = |name: &str| {
            if login_cookies.is_empty() {
                may_be_login(name)
            } else {
                matches_any(login_cookies, name)
            }
        };
        let (mut is_logged_in, mut identity) = (false, Identity::default());
        for (name, value) in call.headers {
            match roles.of(name) {
                Role::Cookie => {
                    for cookie in cookies::kept(value, &rules.ignore_cookies) {
                        let name = cookie.split(|byte| *byte == b'=').next().unwrap_or_default();
                        is_logged_in |= is_login(&String::from_utf8_lossy(name));
                        identity.add(roles, COOKIE.to_string(), cookie);
                    }
                }
                Role::Credential => {
                    is_logged_in |= name == AUTHORIZATION
                        || (login_cookies.is_empty() && may_be_login(name.as_str()))
                }
                _ => {}
            }
        }
        Self { is_logged_in, pages: identity.cookie_scope() }
    }
}
