//! Writes: invalidating before the writer hears the answer, and storing nothing until they show.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use http::header::{CONTENT_LOCATION, HOST, LOCATION, UPGRADE};
use http::{HeaderMap, Request, Response, Uri};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use super::invalidator::{Invalidator, Part};
use super::tasks::{self, Task, Tasks};
use crate::cache::{Event, Reach};
use crate::engine::{Touches, Write};
use crate::forward::{self, Backend, Forwarder};
use crate::headers::IDENTITY;
use crate::query::Scope;
use crate::upstream::{Body, Held, Retried, UpstreamError};

/// A write whose answer broke off may still be running, so nothing is stored for at least this long.
const UNANSWERED_SETTLE: Duration = Duration::from_secs(5);
const MOST_INDEXES: usize = 16;

/// Runs its closure when it is dropped.
struct Afterwards<F: FnOnce()>(Option<F>);

impl<F: FnOnce()> Drop for Afterwards<F> {
    fn drop(&mut self) {
        self.0.take().into_iter().for_each(|then| then());
    }
}

pub struct Writes {
    invalidator: Arc<Invalidator>,
    forwarder: Arc<Forwarder>,
    tasks: Arc<Tasks>,
    background: TaskTracker,
}

impl Writes {
    pub fn new(
        invalidator: Arc<Invalidator>,
        forwarder: Arc<Forwarder>,
        background: TaskTracker,
        stopping: CancellationToken,
    ) -> Self {
        let tasks = Arc::new(Tasks::new(invalidator.clone(), forwarder.clone(), stopping));
        Self { invalidator, forwarder, tasks, background }
    }

    /// The write runs in the background: if its client leaves, the backend may still apply it.
    pub async fn forward(
        self: &Arc<Self>,
        mut request: Request<Body>,
        write: Write,
        backend: Arc<Backend>,
        client: IpAddr,
    ) -> Result<Response<Body>, UpstreamError> {
        request.headers_mut().remove(UPGRADE);
        let writes = self.clone();
        let writing = self.background.spawn(async move {
            if write.touches == Touches::Target {
                writes.write_target(request, &backend, client).await
            } else {
                writes.write_engine(request, write, &backend, client).await
            }
        });
        writing
            .await
            .unwrap_or_else(|_| Err(UpstreamError::Broken("the write was cancelled".into())))
    }

    /// RFC 9111, section 4.4.
    async fn write_target(
        &self,
        mut request: Request<Body>,
        backend: &Backend,
        client: IpAddr,
    ) -> Result<Response<Body>, UpstreamError> {
        let (uri, host) = (request.uri().clone(), request.headers().get(HOST).cloned());
        let (repeatable, retried) = (request.method().is_idempotent(), Retried::default());
        request.extensions_mut().insert(retried.clone());
        let answer = self.forwarder.send(backend, request, Some(client), repeatable).await;
        let named = match &answer {
            Ok(response) if response.status().as_u16() < 400 => {
                Some(locations(response.headers(), &uri, host.as_ref(), backend))
            }
            Err(error) if error.may_have_arrived() => Some(Vec::new()),
            // The second try may be refused just because the first went in.
            _ => retried.is_set().then(Vec::new),
        };
        if let Some(mut targets) = named {
            targets.extend(uri.path_and_query().map(ToString::to_string));
            let scopes = targets
                .iter()
                .map(|target| Scope::target(&backend.planner().normalize_target(target)));
            self.invalidator.announce(Event::Change(Reach::Scopes(scopes.collect()))).await;
        }
        answer.map(|response| forward::stream(response, backend))
    }

    async fn write_engine(
        self: Arc<Self>,
        mut request: Request<Body>,
        write: Write,
        backend: &Backend,
        client: IpAddr,
    ) -> Result<Response<Body>, UpstreamError> {
        let write = bounded(write);
        let parts = parts(&write.touches, backend.planner().indexes_are_independent());
        let settle = write.settles_in.unwrap_or(backend.planner().settings().settle());
        // A write that failed may have gone in without the refresh or commit that it asked for.
        let unconfirmed = settle.max(backend.planner().settings().settle());
        let writer = write.has_task.then(|| {
            // We read the answer, for the task that it names.
            request.headers_mut().insert(http::header::ACCEPT_ENCODING, IDENTITY);
            Task::writer(&request, backend.planner())
        });
        let began = self.invalidator.stamp();
        // An engine may send its head early and go on writing, so the change counts from the end.
        let answer = async {
            let (head, body) =
                self.forwarder.send(backend, request, Some(client), false).await?.into_parts();
            let held = self.forwarder.read(backend, body, backend.limits().answer).await?;
            Ok::<_, UpstreamError>((head, held))
        };
        let (head, held) = match answer.await {
            Ok(answer) => answer,
            Err(error) if error.may_have_arrived() => {
                // One that has timed out is slow, and as hidden as a task that can't be followed.
                let is_slow = matches!(error, UpstreamError::Timeout);
                let least = if is_slow { tasks::HOLD } else { UNANSWERED_SETTLE };
                self.invalidator.invalidate(&parts, unconfirmed.max(least)).await;
                return Err(error);
            }
            Err(error) => return Err(error),
        };
        let (bytes, mut body) = match held {
            Held::Whole(bytes, reservation) => {
                (Some(bytes.clone()), Body::Whole(reservation.attach(bytes)))
            }
            Held::Streaming(body, _) => (None, body),
        };
        let may_have_begun =
            write.may_stop_midway && matches!(head.status.as_u16(), 408 | 409 | 429);
        if head.status.is_client_error() && !may_have_begun {
            return Ok(Response::from_parts(head, body));
        }
        let settle = if head.status.is_success() { settle } else { unconfirmed };
        match writer.zip(bytes.and_then(|bytes| backend.planner().task(&bytes))) {
            Some((writer, target)) => {
                self.tasks.follow(Task { writer, target, parts: parts.clone(), settle }).await
            }
            None => self.invalidator.invalidate(&parts, settle).await,
        }
        if write.commits && head.status.is_success() {
            self.invalidator.commit(&parts, began).await;
        }
        if matches!(body, Body::Stream(_)) {
            body.guard(Afterwards(Some(move || {
                // In force before the last byte leaves; the journal and the fleet hear of it next.
                for part in &parts {
                    self.invalidator.apply_in_memory(&Event::Change(part.reach.clone()));
                }
                self.background
                    .clone()
                    .spawn(async move { self.invalidator.invalidate(&parts, settle).await });
            })));
        }
        Ok(Response::from_parts(head, body))
    }
}

/// A write to very many indexes is taken for one to the whole backend. Its commit then can't end a
/// wait, which it would share with writes to all the other indexes.
fn bounded(write: Write) -> Write {
    match &write.touches {
        Touches::Indexes(names) if names.len() > MOST_INDEXES => {
            Write { touches: Touches::Backend, commits: false, ..write }
        }
        _ => write,
    }
}

fn parts(touches: &Touches, independent: bool) -> Vec<Part> {
    let reach = |name: &str| match independent {
        true => Reach::Scopes(vec![Scope::index(name), Scope::ANY_INDEX]),
        false => Reach::Everything,
    };
    match touches {
        Touches::Indexes(names) => {
            names.iter().map(|name| Part { name: name.clone(), reach: reach(name) }).collect()
        }
        _ => vec![Part { name: "*".into(), reach: Reach::Everything }],
    }
}

/// The targets on this site that `Location` and `Content-Location` name.
fn locations(
    answer: &HeaderMap,
    base: &Uri,
    host: Option<&http::HeaderValue>,
    backend: &Backend,
) -> Vec<String> {
    let resolve = |location: &str| {
        if !location.contains("://") {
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
