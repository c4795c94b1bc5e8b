//! Who may use the admin API: holders of the token, and never another site's page.

use std::net::IpAddr;
use std::sync::Arc;

use axum::extract::{Request, State};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use http::header::{
    AUTHORIZATION, CACHE_CONTROL, HOST, ORIGIN, WWW_AUTHENTICATE, X_CONTENT_TYPE_OPTIONS,
};
use http::uri::Authority;
use http::{HeaderMap, HeaderValue, StatusCode};
use subtle::ConstantTimeEq;

use super::routes::Refusal;
use super::{Admin, dashboard};

/// These tell nothing, and probes have no token.
const OPEN_PATHS: [&str; 2] = ["/healthz", "/readyz"];

pub async fn guard(State(admin): State<Arc<Admin>>, request: Request, next: Next) -> Response {
    let token = admin.token.load_full();
    let headers = request.headers();
    let mut response = match token.as_deref() {
        _ if OPEN_PATHS.contains(&request.uri().path()) => next.run(request).await,
        // A link carries no token, and these files hold no data.
        _ if dashboard::has(request.uri().path()) => next.run(request).await,
        _ if is_from_another_site(headers) => {
            Refusal(StatusCode::FORBIDDEN, "requests from another site's page are refused".into())
                .into_response()
        }
        None if !names_this_machine(headers) => {
            let cause =
                "with no admin.token, the admin API answers only to localhost or an IP address";
            Refusal(StatusCode::FORBIDDEN, cause.into()).into_response()
        }
        Some(token) if !bears(headers, token) => {
            let refusal =
                Refusal(StatusCode::UNAUTHORIZED, "the admin token is missing or wrong".into());
            ([(WWW_AUTHENTICATE, "Bearer")], refusal).into_response()
        }
        _ => next.run(request).await,
    };
    response.headers_mut().insert(X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    response.headers_mut().insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
    response
}

fn text(headers: &HeaderMap, name: impl http::header::AsHeaderName) -> Option<&str> {
    headers.get(name).map(|value| value.to_str().unwrap_or("?"))
}

/// Browsers say so in headers that a page can't set.
fn is_from_another_site(headers: &HeaderMap) -> bool {
    let is_own =
        |origin: &str| origin.split_once("://").map(|(_, host)| host) == text(headers, HOST);
    text(headers, "sec-fetch-site").is_some_and(|site| !matches!(site, "same-origin" | "none"))
        || text(headers, ORIGIN).is_some_and(|origin| !is_own(origin))
}

/// A page can point its own domain at this machine, and so be of the same origin.
fn names_this_machine(headers: &HeaderMap) -> bool {
    text(headers, HOST).is_none_or(|host| {
        host.parse::<Authority>().is_ok_and(|authority| {
            let host = authority.host();
            host.eq_ignore_ascii_case("localhost")
                || host.trim_matches(['[', ']']).parse::<IpAddr>().is_ok()
        })
    })
}

/// Compares hashes in constant time, so that not even the token's length shows.
fn bears(headers: &HeaderMap, token: &str) -> bool {
    let given = text(headers, AUTHORIZATION).and_then(|value| value.split_once(' '));
    let given = given
        .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"))
        .map_or("", |(_, given)| given.trim());
    blake3::hash(given.as_bytes())
        .as_bytes()
        .ct_eq(blake3::hash(token.as_bytes()).as_bytes())
        .into()
}
