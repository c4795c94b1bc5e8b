//! The admin API's routes.

use std::sync::Arc;

use axum::extract::rejection::QueryRejection;
use axum::extract::{Query, State};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Json, Router, middleware};
use bytes::Bytes;
use http::StatusCode;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::{Admin, dashboard, guard};
use crate::cache::Selector;
use crate::preload_list::{Described, target_of};
use crate::reason::Reason;

const LONGEST_SELECTOR: usize = 64 * 1024;

type Shared = State<Arc<Admin>>;

pub struct Refusal(pub StatusCode, pub String);

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        (self.0, Json(json!({ "error": self.1 }))).into_response()
    }
}

fn bad_request(cause: impl Into<String>) -> Refusal {
    Refusal(StatusCode::BAD_REQUEST, cause.into())
}

pub fn router(admin: Arc<Admin>) -> Router {
    dashboard::router()
        .route("/about", get(about))
        .route("/stats", get(async |admin: Shared| Json(admin.reporter.stats())))
        .route(
            "/bursts",
            get(async |admin: Shared| Json(json!({ "bursts": admin.reporter.bursts() }))),
        )
        .route(
            "/folding",
            get(async |admin: Shared| Json(json!({ "folding": admin.reporter.folding() }))),
        )
        .route("/top", get(top))
        .route(
            "/metrics",
            get(async |admin: Shared| {
                (
                    [(http::header::CONTENT_TYPE, crate::telemetry::METRICS_TYPE)],
                    admin.reporter.metrics(),
                )
            }),
        )
        .route("/healthz", get(async || "ok\n"))
        .route("/readyz", get(ready))
        .route("/purge", post(purge))
        .route("/explain", post(explain))
        .route("/reload", post(reload))
        .route("/save", post(save))
        .route("/demo/burst", post(start_burst))
        .fallback(async || Refusal(StatusCode::NOT_FOUND, "no such route; try /stats".into()))
        .layer(middleware::from_fn_with_state(admin.clone(), guard::guard))
        .with_state(admin)
}

/// What stays the same while the process runs.
async fn about(admin: Shared) -> Response {
    let reasons = Reason::ALL.iter().map(|reason| (reason.label(), reason.meaning()));
    let about = json!({
        "version": env!("CARGO_PKG_VERSION"),
        "demo": admin.start_burst.get().is_some(),
        "burst_window_seconds": admin.reporter.burst_window().as_secs_f64(),
        "reasons": reasons.collect::<serde_json::Value>(),
    });
    Json(about).into_response()
}

#[derive(Deserialize)]
struct TopQuery {
    limit: Option<usize>,
}

async fn top(
    admin: Shared,
    query: Result<Query<TopQuery>, QueryRejection>,
) -> Result<Response, Refusal> {
    let limit = query.map_err(|_| bad_request("limit must be a whole number"))?.limit;
    Ok(Json(json!({ "top": admin.reporter.top(limit.unwrap_or(50).min(1000)) })).into_response())
}

async fn ready(admin: Shared) -> (StatusCode, String) {
    match (admin.unready)() {
        Some(reason) => (StatusCode::SERVICE_UNAVAILABLE, format!("{reason}\n")),
        None => (StatusCode::OK, "ready\n".into()),
    }
}

/// The body of `POST /purge`, and the flags of `rafaga purge`.
#[derive(Serialize, Deserialize, clap::Args)]
#[serde(deny_unknown_fields)]
#[command(group = clap::ArgGroup::new("what").required(true))]
pub struct PurgeRequest {
    /// Every entry
    #[arg(long, group = "what")]
    #[serde(default)]
    all: bool,
    /// One target in any spelling, for every user: '/search?q=tea'
    #[arg(long, group = "what")]
    target: Option<String>,
    /// Every target that starts with this: /products
    #[arg(long, group = "what")]
    prefix: Option<String>,
    /// Every search whose text has these words
    #[arg(long, group = "what")]
    term: Option<String>,
    /// Every answer with this tag in Surrogate-Key
    #[arg(long, group = "what")]
    tag: Option<String>,
    /// Mark the entries stale, so that they are served until they are refreshed
    #[arg(long)]
    #[serde(default)]
    pub soft: bool,
}

impl PurgeRequest {
    fn selector(self) -> Result<Selector, String> {
        let given = [&self.target, &self.prefix, &self.term, &self.tag];
        if given
            .into_iter()
            .flatten()
            .any(|text| text.trim().is_empty() || text.len() > LONGEST_SELECTOR)
        {
            return Err("what to purge is empty, or longer than 64KiB".into());
        }
        match (self.all, self.target, self.prefix, self.term, self.tag) {
            (true, None, None, None, None) => Ok(Selector::All),
            (false, Some(target), None, None, None) => target_of(&target).map(Selector::Target),
            (false, None, Some(prefix), None, None) => target_of(&prefix).map(Selector::Prefix),
            (false, None, None, Some(term), None) => Ok(Selector::Term(term)),
            (false, None, None, None, Some(tag)) => Ok(Selector::Tag(tag)),
            _ => Err("give exactly one of all, target, prefix, term and tag".into()),
        }
    }
}

/// Bodies are read as JSON whatever their type, so that `curl -d` works.
async fn purge(admin: Shared, body: Bytes) -> Result<Response, Refusal> {
    let request: PurgeRequest = serde_json::from_slice(&body).map_err(|error| {
        bad_request(format!("the body must be JSON such as {{\"all\":true}}: {error}"))
    })?;
    let soft = request.soft;
    let selector = request.selector().map_err(bad_request)?;
    // A task of its own, so that a client that leaves can't stop it half done.
    let (sweeper, backend) = (admin.sweeper.clone(), admin.forwarder.backend());
    let purged =
        tokio::spawn(async move { sweeper.purge(selector, soft, backend.planner()).await }).await;
    let purged =
        purged.map_err(|_| Refusal(StatusCode::SERVICE_UNAVAILABLE, "shutting down".into()))?;
    let status =
        if purged.fleet == Some("pending") { StatusCode::ACCEPTED } else { StatusCode::OK };
    Ok((status, Json(purged)).into_response())
}

async fn explain(admin: Shared, body: Bytes) -> Result<Response, Refusal> {
    let described: Described = serde_json::from_slice(&body).map_err(|error| {
        let shape = "a JSON object with a target, and perhaps a method, headers and a body";
        bad_request(format!(
            "the body must be {shape} (line {}, column {})",
            error.line(),
            error.column()
        ))
    })?;
    Ok(Json(admin.proxy.explain(&described.into_request().map_err(bad_request)?)).into_response())
}

async fn reload(admin: Shared) -> Result<Response, Refusal> {
    let needs_restart = (admin.reload)().await.map_err(bad_request)?;
    Ok(Json(json!({ "reloaded": true, "needs_restart": needs_restart })).into_response())
}

async fn start_burst(admin: Shared) -> Result<Response, Refusal> {
    let start = admin.start_burst.get();
    let start =
        start.ok_or(Refusal(StatusCode::NOT_FOUND, "only the demo has this route".into()))?;
    let query =
        start().ok_or(Refusal(StatusCode::CONFLICT, "enough bursts are under way".into()))?;
    Ok(Json(json!({ "query": query })).into_response())
}

async fn save(admin: Shared) -> Result<Response, Refusal> {
    let Some(saver) = &admin.saver else {
        return Err(bad_request("there is no state folder; start with --state-dir"));
    };
    let failed =
        Refusal(StatusCode::INTERNAL_SERVER_ERROR, "the save failed; the log says why".into());
    saver.save().await.then(|| Json(json!({ "saved": true })).into_response()).ok_or(failed)
}
