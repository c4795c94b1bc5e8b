//! The other targets that the answer to a write says it has changed (RFC 9111, section 4.4).

use http::header::{CONTENT_LOCATION, LOCATION};
use http::{HeaderMap, Uri};
use reqwest::Url;

use crate::adapters::forward::Backend;

/// The targets on this site that `Location` and `Content-Location` name.
pub fn locations(
    answer: &HeaderMap,
    base: &Uri,
    host: Option<&http::HeaderValue>,
    backend: &Backend,
) -> Vec<String> {
    let resolve = |location: &str| {
        let location = location.split('#').next()?;
        // Forwarding writes `/./` where a path would otherwise read as a host.
        if let Some(path) = location.strip_prefix("/.").filter(|path| path.starts_with("//")) {
            return Some(path.to_owned());
        }
        let location = &match location.starts_with("//") {
            true => format!("http:{location}"),
            false => location.to_owned(),
        };
        if Url::parse(location).is_err() {
            let base = Url::parse(&format!("http://host{}", base.path_and_query()?)).ok()?;
            return base.join(location).ok()?.as_str().strip_prefix("http://host").map(Into::into);
        }
        let uri = location.parse::<Uri>().ok()?;
        let is_ours = host.is_some_and(|host| {
            uri.authority().is_some_and(|authority| host == authority.as_str())
        }) || backend
            .upstream()
            .settings()
            .url_names()
            .iter()
            .any(|url| location.starts_with(url));
        uri.path_and_query().filter(|_| is_ours).map(ToString::to_string)
    };
    [LOCATION, CONTENT_LOCATION]
        .iter()
        .filter_map(|name| resolve(answer.get(name)?.to_str().ok()?))
        .collect()
}
