//! The other targets that the answer to a write says it has changed (RFC 9111, section 4.4).

use http::header::{CONTENT_LOCATION, LOCATION};
use http::{HeaderMap, Uri};

use crate::forward::Backend;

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
        let location =
            location.strip_prefix("/.").filter(|path| path.starts_with('/')).unwrap_or(location);
        if location.starts_with('/') || !location.contains("://") {
            let folder = base.path().rsplit_once('/').filter(|_| !location.starts_with('/'));
            return Some(folder.map_or_else(
                || location.to_owned(),
                |(folder, _)| format!("{folder}/{location}"),
            ));
        }
        let uri = location.parse::<Uri>().ok()?;
        let is_ours = host
            .is_some_and(|host| uri.authority().is_some_and(|own| host == own.as_str()))
            || backend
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
