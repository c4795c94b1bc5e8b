//! Serves the search index over HTTP on a loopback port.

use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use axum::extract::rejection::{BytesRejection, QueryRejection};
use axum::extract::{DefaultBodyLimit, Query, State};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Json, Router};
use bytes::Bytes;
use serde::Deserialize;
use tokio::net::TcpListener;
use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;

use super::catalogue::Document;
use super::index::{Results, SearchIndex};

/// A POST here adds a document.
pub const WRITE_PATH: &str = "/documents";

const DEFAULT_PER_PAGE: usize = 10;
const MAX_PER_PAGE: usize = 100;
const MAX_PAGE: usize = 100;
const MAX_QUERY_BYTES: usize = 512;
/// The query parser recurses on each one.
const MAX_PARENTHESES: usize = 8;
const MAX_DOCUMENT_BYTES: usize = 2048;
/// A week's worth of the traffic's own writes. All are held in memory.
const MAX_ADDED: usize = 100_000;
const MAX_AT_ONCE: usize = 8;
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

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct NewDocument {
    title: String,
    #[serde(default)]
    description: String,
    category: Option<String>,
    price: Option<f64>,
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
            Self::Busy => (StatusCode::SERVICE_UNAVAILABLE, "too many requests; try again".into()),
            Self::Failed(reason) => (StatusCode::INTERNAL_SERVER_ERROR, reason),
        };
        (status, Json(serde_json::json!({ "error": reason }))).into_response()
    }
}

/// Serves in the background until `stop` is cancelled.
pub async fn start(index: SearchIndex, stop: CancellationToken) -> io::Result<SocketAddr> {
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?;
    let address = listener.local_addr()?;
    let backend = Arc::new(Backend { index, turns: Arc::new(Semaphore::new(MAX_AT_ONCE)) });
    let routes = Router::new()
        .route("/", get(usage))
        .route("/search", get(search))
        .route(WRITE_PATH, post(add))
        .layer(DefaultBodyLimit::max(MAX_DOCUMENT_BYTES))
        .with_state(backend);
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
         per_page  1 to {MAX_PER_PAGE}\n\n\
         POST {WRITE_PATH}\n\n\
         a JSON object with a title, and if you like a description, a category and a price;\n\
         added documents come first in the results, the newest on top\n",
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

    let results = in_turn(backend, move |index| index.search(&text, page, per_page)).await?;
    // The index is in memory, so only the query can be at fault.
    results
        .map(Json)
        .map_err(|error| Refusal::BadRequest(format!("q cannot be searched for: {error}")))
}

/// Takes any media type, so that a plain `curl -d` works.
async fn add(
    State(backend): State<Arc<Backend>>,
    body: Result<Bytes, BytesRejection>,
) -> Result<impl IntoResponse, Refusal> {
    let document = new_document(body).map_err(|cause| {
        Refusal::BadRequest(format!(
            r#"{cause}; send up to {MAX_DOCUMENT_BYTES} bytes of JSON, such as {{"title": "Tea"}}"#
        ))
    })?;
    if backend.index.added() >= MAX_ADDED {
        let reason = format!("{MAX_ADDED} documents have been added; start the demo again");
        return Err(Refusal::BadRequest(reason));
    }
    let added = in_turn(backend, |index| index.add(document)).await?;
    let id =
        added.map_err(|error| Refusal::Failed(format!("cannot index the document: {error}")))?;
    Ok((StatusCode::CREATED, Json(serde_json::json!({ "id": id }))))
}

fn new_document(body: Result<Bytes, BytesRejection>) -> Result<Document, String> {
    let body = body.map_err(|error| error.body_text())?;
    let NewDocument { title, description, category, price } =
        serde_json::from_slice(&body).map_err(|error| error.to_string())?;
    if title.trim().is_empty() {
        return Err("the title is empty".to_owned());
    }
    Ok(Document { title, description, category, price })
}

/// Runs `work` on a thread that may block, once few enough others are running.
async fn in_turn<T: Send + 'static>(
    backend: Arc<Backend>,
    work: impl FnOnce(&SearchIndex) -> T + Send + 'static,
) -> Result<T, Refusal> {
    let wait = tokio::time::timeout(MAX_WAIT, Arc::clone(&backend.turns).acquire_owned());
    let Ok(Ok(turn)) = wait.await else { return Err(Refusal::Busy) };
    let working = tokio::task::spawn_blocking(move || {
        // The work runs on if its client leaves, so the turn has to stay with the work.
        let _turn = turn;
        work(&backend.index)
    });
    working.await.map_err(|error| Refusal::Failed(format!("the index failed: {error}")))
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

        async fn add(&self, body: &str) -> (u16, String) {
            let url = format!("http://{}{WRITE_PATH}", self.0);
            let request = traffic::client().unwrap().post(url).body(body.to_owned());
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
    async fn added_documents_lead_the_searches_that_they_match_newest_first() {
        let shop = Shop::open().await;
        // More than a page, and enough for their segments to be merged.
        for id in 500..512 {
            let added = shop.add(&format!(r#"{{"title": "Red thing {id}"}}"#)).await;
            assert_eq!(added, (201, format!(r#"{{"id":{id}}}"#)));
            assert_eq!(shop.hits("/search?q=red").await[0]["title"], format!("Red thing {id}"));
        }
        let ids = |hits: Vec<Value>| hits.into_iter().map(|hit| hit["id"].as_u64().unwrap());
        let second: Vec<_> = ids(shop.hits("/search?q=red&page=2").await).collect();
        assert!(second[..2] == [501, 500] && second[2] < 500, "{second:?}");
        assert!(ids(shop.hits("/search?q=blue").await).max().unwrap() < 500);
    }

    #[tokio::test]
    async fn a_bad_document_is_refused_with_a_reason() {
        let shop = Shop::open().await;
        for (document, reason) in [
            ("teapot", "line 1 column"),
            ("{}", "missing field `title`"),
            (r#"{"title": " "}"#, "the title is empty"),
            (r#"{"title": "Tea", "prise": 3}"#, "unknown field `prise`"),
            (&format!(r#"{{"title": "{}"}}"#, "a".repeat(MAX_DOCUMENT_BYTES)), "length limit"),
        ] {
            let (status, body) = shop.add(document).await;
            assert!(status == 400 && body.contains(reason), "{document}: {status} {body}");
        }
        assert!(shop.get("/").await.1.contains("with 500 documents"));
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
