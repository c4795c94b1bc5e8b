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
use serde_json::{Value, json};

use super::{Admin, dashboard, guard};
use crate::domain::preload_list::{Described, target_of};
use crate::domain::validity::Selector;
use crate::support::reason::Reason;

const LONGEST_SELECTOR: usize = 64 * 1024;
/// Each is an event, and one purge must leave room for others in the ledger and the fleet's outbox.
const MOST_TAGS: usize = 256;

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
        .route(
            "/advice",
            get(async |admin: Shared| Json(json!({ "advice": admin.reporter.advisor.advice() }))),
        )
        .route("/settings", get(async |admin: Shared| Json(Value::clone(&admin.chosen.load()))))
        .route("/top", get(top))
        .route(
            "/metrics",
            get(async |admin: Shared| {
                (
                    [(http::header::CONTENT_TYPE, crate::adapters::telemetry::METRICS_TYPE)],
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
        "reasons": reasons.collect::<Value>(),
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
        None => match admin.reporter.fleet.as_ref().and_then(|fleet| fleet.denial()) {
            Some(denial) => (StatusCode::OK, format!("ready, but {denial}\n")),
            None => (StatusCode::OK, "ready\n".into()),
        },
    }
}

/// The body of `POST /purge`, and the flags of `rafaga purge`.
#[derive(Clone, Serialize, Deserialize, clap::Args)]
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
    #[arg(skip)]
    tag: Option<String>,
    /// Every answer with this tag in Surrogate-Key; repeat it for more tags
    #[arg(long = "tag", value_name = "TAG", group = "what")]
    #[serde(skip_serializing_if = "Option::is_none")]
    tags: Option<Vec<String>>,
    /// Mark the entries stale, so that they are served until they are refreshed
    #[arg(long)]
    #[serde(default)]
    pub soft: bool,
}

impl PurgeRequest {
    /// A lone tag goes as `tag`, which a proxy of any release takes.
    pub fn in_oldest_form(mut self) -> Self {
        if let Some(mut only) = self.tags.take_if(|tags| tags.len() == 1) {
            self.tag = only.pop();
        }
        self
    }

    fn selectors(self) -> Result<Vec<Selector>, String> {
        let given = [&self.target, &self.prefix, &self.term, &self.tag];
        let is_unfit = |text: &String| text.trim().is_empty() || text.len() > LONGEST_SELECTOR;
        if given.into_iter().flatten().chain(self.tags.iter().flatten()).any(is_unfit) {
            return Err("what to purge is empty, or longer than 64KiB".into());
        }
        let selector = match (self.all, self.target, self.prefix, self.term, self.tag, self.tags) {
            (true, None, None, None, None, None) => Selector::All,
            (false, Some(target), None, None, None, None) => Selector::Target(target_of(&target)?),
            (false, None, Some(prefix), None, None, None) => Selector::Prefix(target_of(&prefix)?),
            (false, None, None, Some(term), None, None) => Selector::Term(term),
            (false, None, None, None, Some(tag), None) => Selector::Tag(tag),
            (false, None, None, None, None, Some(tags)) => return tag_selectors(tags),
            _ => return Err("give exactly one of all, target, prefix, term, tag and tags".into()),
        };
        Ok(vec![selector])
    }
}

fn tag_selectors(tags: Vec<String>) -> Result<Vec<Selector>, String> {
    match tags.len() {
        1..=MOST_TAGS => Ok(tags.into_iter().map(Selector::Tag).collect()),
        given => Err(format!("one purge takes 1 to {MOST_TAGS} tags, and this has {given}")),
    }
}

/// Bodies are read as JSON whatever their type, so that `curl -d` works.
async fn purge(admin: Shared, body: Bytes) -> Result<Response, Refusal> {
    let request: PurgeRequest = serde_json::from_slice(&body).map_err(|error| {
        bad_request(format!("the body must be JSON such as {{\"all\":true}}: {error}"))
    })?;
    let soft = request.soft;
    let selectors = request.selectors().map_err(bad_request)?;
    // A task of its own, so that a client that leaves can't stop it half done.
    let (sweeper, backend) = (admin.sweeper.clone(), admin.forwarder.backend());
    let purged =
        tokio::spawn(async move { sweeper.purge(selectors, soft, backend.planner()).await }).await;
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
    let (request, proxy) = (described.into_request().map_err(bad_request)?, admin.proxy.clone());
    let explanation = tokio::task::spawn_blocking(move || proxy.explain(&request)).await;
    let stopping = |_| Refusal(StatusCode::SERVICE_UNAVAILABLE, "shutting down".into());
    Ok(Json(explanation.map_err(stopping)?).into_response())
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
