//! Talks to the engine, directly or through the proxy, on connections that are kept alive.

use std::error::Error;
use std::time::{Duration, Instant};

use bytes::Bytes;
use http::Method;

use crate::Result;
use crate::args::label;
use crate::engine::{Engine, EngineName, Progress, Request, Results};
use crate::searches::Search;
use crate::stock::{Action, Document, Write};
use crate::support::PATIENCE;

/// Long enough for a debug build of an engine to index the whole shop.
const WRITE_TIME: Duration = Duration::from_secs(900);
const POLL: Duration = Duration::from_millis(10);

#[derive(Clone)]
pub struct Link {
    pub name: EngineName,
    pub url: String,
    /// The name and value of a header.
    pub credential: (&'static str, String),
    client: reqwest::Client,
}

pub struct Answer {
    pub is_hit: bool,
    pub body: Bytes,
}

impl Link {
    pub fn from_env(name: Option<EngineName>) -> Result<Self> {
        let is_set = |variable| std::env::var_os(variable).is_some();
        let name = name.unwrap_or(if is_set("MEILISEARCH_URL") && !is_set("TYPESENSE_URL") {
            EngineName::Meilisearch
        } else {
            EngineName::Typesense
        });
        let variable = |suffix, meaning| {
            let variable = format!("{}_{suffix}", label(name).to_uppercase());
            std::env::var(&variable).map_err(|_| format!("set {variable} to {meaning}"))
        };
        let url = variable("URL", "a scratch server; its index rafaga_shop will be replaced")?;
        if !url.starts_with("http://") {
            return Err(format!("{url:?}: write the engine's URL as http://HOST:PORT").into());
        }
        Ok(Self {
            name,
            url: url.trim_end_matches('/').to_owned(),
            credential: name.engine().credential(&variable("API_KEY", "the server's admin key")?),
            client: reqwest::Client::builder().no_proxy().timeout(WRITE_TIME).build()?,
        })
    }

    /// The same engine and key, at another address.
    pub fn through(&self, url: &str) -> Self {
        Self { url: url.to_owned(), ..self.clone() }
    }

    pub fn engine(&self) -> &'static dyn Engine {
        self.name.engine()
    }

    /// An engine listens for some seconds before it is ready.
    pub async fn await_health(&self) -> Result {
        let began = Instant::now();
        loop {
            match self.send(Request::new(Method::GET, "/health")).await {
                Err(_) if began.elapsed() < PATIENCE => tokio::time::sleep(10 * POLL).await,
                outcome => return outcome.map(drop),
            }
        }
    }

    /// Replaces the index with one that holds `documents`.
    pub async fn load(&self, documents: &[Document]) -> Result {
        // A new server has none to drop. After any other failure, creating it fails too.
        let _ = self.apply(self.engine().drop_index()).await;
        for request in self.engine().create_index() {
            self.apply(request).await?;
        }
        let writes = documents.iter().map(|each| Write::whole(Action::Create, each.clone()));
        self.write_batch(&writes.collect::<Vec<_>>()).await.map(drop)
    }

    pub async fn search(&self, search: &Search) -> Result<Answer> {
        self.send(self.engine().search(search)).await
    }

    pub fn results(&self, answer: &Answer) -> Result<Results> {
        let results = self.engine().results(&answer.body);
        Ok(results.map_err(|error| format!("{error}, in {}", opening(&answer.body)))?)
    }

    /// Returns once the write shows, with the number of requests that it took.
    pub async fn write(&self, write: &Write) -> Result<u64> {
        self.apply(self.engine().write(write)).await
    }

    /// As `write`, with one batch for each action.
    pub async fn write_batch(&self, writes: &[Write]) -> Result<u64> {
        let mut requests = 0;
        for action in Action::IN_ORDER {
            let alike: Vec<_> = writes.iter().filter(|write| write.action == action).collect();
            if !alike.is_empty() {
                requests += self.apply(self.engine().batch(action, &alike)).await?;
            }
        }
        Ok(requests)
    }

    async fn apply(&self, mut request: Request) -> Result<u64> {
        let (began, what) = (Instant::now(), format!("{} {}", request.method, request.target));
        let mut requests = 0;
        while began.elapsed() < WRITE_TIME {
            let answer = self.send(request).await?;
            requests += 1;
            request = match self.engine().progress(&answer.body) {
                Progress::Done => return Ok(requests),
                Progress::Failed => Err(format!("{what} failed: {}", opening(&answer.body)))?,
                Progress::Pending(question) => question,
            };
            tokio::time::sleep(POLL.max(began.elapsed() / 10)).await;
        }
        Err(format!("the task of {what} did not end within {WRITE_TIME:?}").into())
    }

    async fn send(&self, Request { method, target, body }: Request) -> Result<Answer> {
        let url = format!("{}{target}", self.url);
        let mut request = self.client.request(method.clone(), &url);
        request = request.header(self.credential.0, &self.credential.1);
        if let Some((media_type, text)) = body {
            request = request.header("content-type", media_type).body(text);
        }
        let failure = |error: reqwest::Error| format!("{method} {url}: {}", root_cause(&error));
        let response = request.send().await.map_err(failure)?;
        let (status, word) = (response.status(), response.headers().get("x-cache"));
        let is_hit = word.is_some_and(|word| word == "HIT" || word == "STALE");
        let body = response.bytes().await.map_err(failure)?;
        if !status.is_success() {
            return Err(format!("{method} {url}: {status}: {}", opening(&body)).into());
        }
        Ok(Answer { is_hit, body })
    }
}

fn root_cause(error: &dyn Error) -> String {
    error.source().map_or_else(|| error.to_string(), root_cause)
}

fn opening(body: &[u8]) -> String {
    String::from_utf8_lossy(body).chars().take(500).collect()
}
