//! Serves the dashboard's files, which are embedded in the binary.

use axum::Router;
use axum::routing::get;
use http::header::{CONTENT_SECURITY_POLICY, CONTENT_TYPE};

/// The page shows what strangers typed. Trusted types make the browser refuse any string as markup.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
    connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
    require-trusted-types-for 'script'";
const SCRIPT: &str = "text/javascript; charset=utf-8";

/// Path, media type and content.
const FILES: [(&str, &str, &str); 11] = [
    ("/", "text/html; charset=utf-8", include_str!("index.html")),
    ("/dashboard/style.css", "text/css; charset=utf-8", include_str!("style.css")),
    ("/dashboard/icon.svg", "image/svg+xml", include_str!("icon.svg")),
    ("/dashboard/advice.js", SCRIPT, include_str!("advice.js")),
    ("/dashboard/api.js", SCRIPT, include_str!("api.js")),
    ("/dashboard/charts.js", SCRIPT, include_str!("charts.js")),
    ("/dashboard/forms.js", SCRIPT, include_str!("forms.js")),
    ("/dashboard/freshness.js", SCRIPT, include_str!("freshness.js")),
    ("/dashboard/main.js", SCRIPT, include_str!("main.js")),
    ("/dashboard/panels.js", SCRIPT, include_str!("panels.js")),
    ("/dashboard/view.js", SCRIPT, include_str!("view.js")),
];

pub fn has(path: &str) -> bool {
    FILES.iter().any(|(own, ..)| *own == path)
}

pub fn router<S: Clone + Send + Sync + 'static>() -> Router<S> {
    FILES.into_iter().fold(Router::new(), |router, (path, media_type, content)| {
        let headers = [(CONTENT_TYPE, media_type), (CONTENT_SECURITY_POLICY, POLICY)];
        router.route(path, get(async move || (headers, content)))
    })
}
