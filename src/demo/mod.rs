//! An embedded search engine and traffic for it, so that the proxy can be tried with no set-up.

mod backend;
mod catalogue;
mod corpus;
mod index;
mod news;
mod plan;
mod queries;
mod traffic;

use std::io;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use tokio_util::sync::CancellationToken;

pub use backend::WRITE_PATH;
pub use corpus::CorpusError;
use index::SearchIndex;
pub use news::WRITE_PERIOD;
use plan::Plan;
pub use plan::{BURST_SECONDS, FIRST_BURST_SECONDS, search_target};
use queries::Queries;
pub use queries::SampleQueries;
pub use traffic::BurstTrigger;

/// Fixed, so that every run has the same documents and queries.
const SEED: u64 = 2016;
const GENERATED_DOCUMENTS: usize = 20_000;

/// Why the demo could not start. Each message includes its cause.
#[derive(Debug, thiserror::Error)]
pub enum DemoError {
    #[error(transparent)]
    Corpus(#[from] CorpusError),
    #[error("the corpus has no words to search for; give it text with one document a line")]
    NoWords,
    #[error("cannot build the demo's search index: {0}")]
    Index(tantivy::TantivyError),
    #[error("building the demo's search index was cut short: {0}")]
    Interrupted(tokio::task::JoinError),
    #[error("the demo's search engine cannot listen on 127.0.0.1: {0}")]
    Listen(io::Error),
    #[error("cannot create the HTTP client for the demo's traffic: {0}")]
    Client(reqwest::Error),
}

/// A running search backend. Dropping it stops the backend and its traffic.
#[must_use = "the backend stops when this is dropped"]
pub struct Demo {
    backend_addr: SocketAddr,
    documents: usize,
    queries: Arc<Queries>,
    client: reqwest::Client,
    stop: CancellationToken,
}

impl Demo {
    /// Indexes `corpus`, or else a generated product catalogue, and serves it on a loopback port.
    pub async fn start(corpus: Option<&Path>) -> Result<Self, DemoError> {
        let corpus = corpus.map(Path::to_owned);
        let (index, queries) = tokio::task::spawn_blocking(move || prepare(corpus))
            .await
            .map_err(DemoError::Interrupted)??;
        let documents = index.documents();
        let client = traffic::client().map_err(DemoError::Client)?;
        let stop = CancellationToken::new();
        let backend_addr = backend::start(index, stop.clone()).await.map_err(DemoError::Listen)?;
        Ok(Self { backend_addr, documents, queries: Arc::new(queries), client, stop })
    }

    pub fn backend_addr(&self) -> SocketAddr {
        self.backend_addr
    }

    /// How many documents were indexed at the start.
    pub fn documents(&self) -> usize {
        self.documents
    }

    /// Queries for a person to try; [`search_target`] turns one into a request target.
    pub fn sample_queries(&self) -> &SampleQueries {
        &self.queries.samples
    }

    /// Searches and writes to `proxy`, timed from the future's first poll, and a handle that adds
    /// bursts to them.
    ///
    /// It stops when the future or this `Demo` is dropped.
    pub fn traffic(
        &self,
        proxy: SocketAddr,
    ) -> (impl Future<Output = ()> + Send + 'static + use<>, BurstTrigger) {
        let plan = Plan::new(Arc::clone(&self.queries), SEED);
        traffic::prepare(self.client.clone(), proxy, plan, self.stop.clone())
    }
}

impl Drop for Demo {
    fn drop(&mut self) {
        self.stop.cancel();
    }
}

fn prepare(corpus: Option<PathBuf>) -> Result<(SearchIndex, Queries), DemoError> {
    let documents = match corpus {
        Some(path) => corpus::read(&path)?,
        None => catalogue::generate(SEED, GENERATED_DOCUMENTS),
    };
    let queries = Queries::draw(&documents, SEED).ok_or(DemoError::NoWords)?;
    let index = SearchIndex::build(documents).map_err(DemoError::Index)?;
    Ok((index, queries))
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use axum::http::Uri;
    use tokio::time::timeout;

    use super::*;

    const PATIENCE: Duration = Duration::from_secs(30);

    async fn demo_of(text: &str) -> Result<Demo, DemoError> {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, text).unwrap();
        Demo::start(Some(file.path())).await
    }

    #[tokio::test]
    async fn the_sample_queries_find_documents_of_a_custom_corpus() {
        let demo = demo_of("Green tea from Uji\nCafé de olla\n").await.unwrap();
        assert_eq!(demo.documents(), 2);
        for query in [&demo.sample_queries().favourite, &demo.sample_queries().unsent] {
            let url = format!("http://{}{}", demo.backend_addr(), search_target(query));
            let answer = demo.client.get(url).send().await.unwrap();
            assert_eq!(answer.json::<serde_json::Value>().await.unwrap()["total"], 1, "{query}");
        }
    }

    #[tokio::test]
    async fn a_corpus_without_words_is_refused() {
        assert!(matches!(demo_of("?!\n...\n").await, Err(DemoError::NoWords)));
    }

    #[tokio::test]
    async fn a_triggered_burst_and_its_writes_reach_the_proxy_and_traffic_ends_with_the_demo() {
        let (seen, mut targets) = tokio::sync::mpsc::channel(1024);
        let record = move |uri: Uri| async move { seen.send(uri.to_string()).await.unwrap_or(()) };
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let proxy = listener.local_addr().unwrap();
        tokio::spawn(axum::serve(listener, axum::Router::new().fallback(record)).into_future());

        let demo = demo_of("green tea\n").await.unwrap();
        let (traffic, trigger) = demo.traffic(proxy);
        let traffic = tokio::spawn(traffic);
        let burst = search_target(&trigger.start().unwrap());
        let mut awaited = vec![burst, WRITE_PATH.to_owned()];
        let arrival = async {
            while !awaited.is_empty() {
                let target = targets.recv().await.unwrap();
                awaited.retain(|each| *each != target);
            }
        };
        timeout(PATIENCE, arrival).await.unwrap();

        drop(demo);
        timeout(PATIENCE, traffic).await.unwrap().unwrap();
        assert_eq!(trigger.start(), None);
    }
}
