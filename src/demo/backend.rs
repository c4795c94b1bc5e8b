//! Serves the search index over HTTP on a loopback port.

use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use axum::extract::rejection::QueryRejection;
use axum::extract::{Query, State};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use axum::{Json, Router};
use serde::Deserialize;
use tokio::net::TcpListener;
use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;

use super::index::{Results, SearchIndex};

const DEFAULT_PER_PAGE: usize = 10;
const MAX_PER_PAGE: usize = 100;
const MAX_PAGE: usize = 100;
const MAX_QUERY_BYTES: usize = 512;
/// The query parser recurses on each one.
const MAX_PARENTHESES: usize = 8;
const MAX_SEARCHES: usize = 8;
const MAX_WAIT: Duration = Duration::from_secs(5);

struct Backend {
    index: SearchIndex,
    turns: Arc<Semaphore>,
}

/// Numbers arrive as text, so that a bad one is refused in our words.
#[derive(Deserialize)]
struct Parameters {
    q: Option<String>,
    page: Option<String>,
    per_page: Option<String>,
}

enum Refusal {
    BadRequest(String),
    Busy,
    Failed(String),
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        let (status, reason) = match self {
            Self::BadRequest(reason) => (StatusCode::BAD_REQUEST, reason),
            Self::Busy => (StatusCode::SERVICE_UNAVAILABLE, "too many searches; try again".into()),
            Self::Failed(reason) => (StatusCode::INTERNAL_SERVER_ERROR, reason),
        };
        (status, Json(serde_json::json!({ "error": reason }))).into_response()
    }
}

/// Serves in the background until `stop` is cancelled.
pub async fn start(index: SearchIndex, stop: CancellationToken) -> io::Result<SocketAddr> {
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?;
    let address = listener.local_addr()?;
    let backend = Arc::new(Backend { index, turns: Arc::new(Semaphore::new(MAX_SEARCHES)) });
    let routes =
        Router::new().route("/", get(usage)).route("/search", get(search)).with_state(backend);
    let server = axum::serve(listener, routes).with_graceful_shutdown(stop.cancelled_owned());
    tokio::spawn(server.into_future());
    Ok(address)
}

async fn usage(State(backend): State<Arc<Backend>>) -> String {
    format!(
        "The search engine of the rafaga demo, with {} documents.\n\n\
         GET /search?q=red+shoes&page=1&per_page={DEFAULT_PER_PAGE}\n\n\
         q         words that must all match; OR, -word and \"a phrase\" work too\n\
         page      1 to {MAX_PAGE}\n\
         per_page  1 to {MAX_PER_PAGE}\n",
        backend.index.documents()
    )
}

async fn search(
    State(backend): State<Arc<Backend>>,
    parameters: Result<Query<Parameters>, QueryRejection>,
) -> Result<Json<Results>, Refusal> {
    let Query(parameters) = parameters.map_err(|error| Refusal::BadRequest(error.body_text()))?;
    let text = query_text(parameters.q)?;
    let page = number("page", parameters.page, MAX_PAGE)?.unwrap_or(1);
    let per_page =
        number("per_page", parameters.per_page, MAX_PER_PAGE)?.unwrap_or(DEFAULT_PER_PAGE);

    let wait = tokio::time::timeout(MAX_WAIT, Arc::clone(&backend.turns).acquire_owned());
    let Ok(Ok(turn)) = wait.await else { return Err(Refusal::Busy) };
    let searching = tokio::task::spawn_blocking(move || {
        // The search runs on if its client leaves, so the turn has to stay with the search.
        let _turn = turn;
        backend.index.search(&text, page, per_page)
    });
    match searching.await {
        Ok(Ok(results)) => Ok(Json(results)),
        // The index is fixed and in memory, so only the query can be at fault.
        Ok(Err(error)) => Err(Refusal::BadRequest(format!("q cannot be searched for: {error}"))),
        Err(error) => Err(Refusal::Failed(format!("the search failed: {error}"))),
    }
}

fn query_text(q: Option<String>) -> Result<String, Refusal> {
    let reason = match q {
        None => "q is missing; try /search?q=red+shoes".to_owned(),
        Some(text) if text.len() > MAX_QUERY_BYTES => {
            format!("q is longer than {MAX_QUERY_BYTES} bytes")
        }
        Some(text) if text.matches('(').count() > MAX_PARENTHESES => {
            format!("q opens more than {MAX_PARENTHESES} parentheses")
        }
        Some(text) => return Ok(text),
    };
    Err(Refusal::BadRequest(reason))
}

/// An empty value counts as absent, since that is how a form sends a blank field.
fn number(name: &str, value: Option<String>, max: usize) -> Result<Option<usize>, Refusal> {
    let Some(value) = value.filter(|value| !value.is_empty()) else { return Ok(None) };
    match value.parse() {
        Ok(number) if (1..=max).contains(&number) => Ok(Some(number)),
        _ => Err(Refusal::BadRequest(format!("{name} must be a whole number from 1 to {max}"))),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::Value;

    use super::*;
    use crate::demo::{catalogue, search_target, traffic};

    struct Shop(SocketAddr);

    impl Shop {
        async fn open() -> Self {
            let index = SearchIndex::build(catalogue::generate(1, 500)).unwrap();
            Self(start(index, CancellationToken::new()).await.unwrap())
        }

        async fn get(&self, target: &str) -> (u16, String) {
            let request = traffic::client().unwrap().get(format!("http://{}{target}", self.0));
            let answer = request.send().await.unwrap();
            (answer.status().as_u16(), answer.text().await.unwrap())
        }

        async fn hits(&self, target: &str) -> Vec<Value> {
            let results: Value = serde_json::from_str(&self.get(target).await.1).unwrap();
            results["hits"].as_array().unwrap().clone()
        }
    }

    #[tokio::test]
    async fn all_spellings_get_the_same_few_kilobytes() {
        let shop = Shop::open().await;
        let (status, body) = shop.get("/search?q=red+OR+shoes").await;
        assert_eq!(status, 200);
        assert!((2048..4096).contains(&body.len()), "{} bytes", body.len());
        assert_eq!(shop.get("/search?utm_source=x&q=+RED++OR+Shoes+&page=").await.1, body);
    }

    #[tokio::test]
    async fn pages_follow_one_another() {
        let shop = Shop::open().await;
        let ten = shop.hits("/search?q=red").await;
        assert!(ten.iter().all(|hit| hit["title"].as_str().unwrap().contains(" red ")));
        assert_eq!(shop.hits("/search?q=red&per_page=5&page=2").await, ten[5..]);
        assert!(shop.hits("/search?q=red&per_page=100&page=100").await.is_empty());
    }

    #[tokio::test]
    async fn broken_syntax_is_forgiven() {
        let shop = Shop::open().await;
        for query in ["", "\"red", "((((((((red", "red AND", "size:9", "-red", "*", "[a TO", "靴"]
        {
            assert_eq!(shop.get(&search_target(query)).await.0, 200, "{query}");
        }
    }

    #[tokio::test]
    async fn bad_parameters_are_refused_with_a_reason() {
        let shop = Shop::open().await;
        for (parameters, reason) in [
            ("page=1", "q is missing"),
            ("q=a&page=0", "page must be"),
            ("q=a&page=two", "page must be"),
            ("q=a&per_page=101", "per_page must be"),
            ("q=a&q=b", "duplicate"),
            ("q=(((((((((", "parentheses"),
            (&format!("q={}", "a".repeat(513)), "longer than"),
        ] {
            let (status, body) = shop.get(&format!("/search?{parameters}")).await;
            assert!(status == 400 && body.contains(reason), "{parameters}: {status} {body}");
        }
    }

    #[tokio::test]
    async fn the_root_explains_how_to_search() {
        assert!(Shop::open().await.get("/").await.1.contains("GET /search?q="));
    }
}
