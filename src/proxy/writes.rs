//! Writes: invalidating before the writer hears the answer, and storing nothing until they show.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use http::header::{CONTENT_LOCATION, HOST, LOCATION, UPGRADE};
use http::{HeaderMap, Request, Response, Uri};

use super::status::{CacheStatus, Reply};
use super::tasks::{self, Task};
use super::{Proxy, Setup, forms};
use crate::cache::{Event, Reach, Stamp};
use crate::engine::{Touches, Write};
use crate::query::{Key, Scope};
use crate::reason::Reason;
use crate::upstream::{Body, Held, Retried, UpstreamError};

/// A write whose answer broke off may still be running, so nothing is stored for at least this long.
const UNANSWERED_SETTLE: Duration = Duration::from_secs(5);
const MOST_INDEXES: usize = 16;

/// One part of what a write touches, under a name that later writes to it share.
#[derive(Clone)]
pub struct Part {
    pub name: String,
    pub reach: Reach,
}

/// Runs its closure when it is dropped.
struct Afterwards<F: FnOnce()>(Option<F>);

impl<F: FnOnce()> Drop for Afterwards<F> {
    fn drop(&mut self) {
        self.0.take().into_iter().for_each(|then| then());
    }
}

impl Proxy {
    /// The write is a task of its own: if its client leaves, the backend may still apply it.
    pub(super) async fn write(
        self: &Arc<Self>,
        mut request: Request<Body>,
        write: Write,
        setup: Arc<Setup>,
        client: IpAddr,
    ) -> Reply {
        request.headers_mut().remove(UPGRADE);
        let proxy = self.clone();
        let is_plain = write.touches == Touches::Target;
        let writing = self.tasks.spawn(async move {
            if is_plain {
                proxy.write_target(request, &setup, client).await
            } else {
                proxy.write_engine(request, write, setup, client).await
            }
        });
        let status = CacheStatus::Bypass(if is_plain { Reason::Method } else { Reason::Write });
        match writing
            .await
            .unwrap_or_else(|_| Err(UpstreamError::Broken("the write was cancelled".into())))
        {
            Ok(response) => Reply { response, status },
            Err(error) => Reply::failure(&error, status),
        }
    }

    /// RFC 9111, section 4.4.
    async fn write_target(
        &self,
        mut request: Request<Body>,
        setup: &Setup,
        client: IpAddr,
    ) -> Result<Response<Body>, UpstreamError> {
        let (uri, host) = (request.uri().clone(), request.headers().get(HOST).cloned());
        let (repeatable, retried) = (request.method().is_idempotent(), Retried::default());
        request.extensions_mut().insert(retried.clone());
        let answer = self.forward(request, setup, Some(client), repeatable).await;
        let named = match &answer {
            Ok(response) if response.status().as_u16() < 400 => {
                Some(locations(response.headers(), &uri, host.as_ref(), setup))
            }
            Err(error) if error.may_have_arrived() => Some(Vec::new()),
            // The second try may be refused just because the first went in.
            _ => retried.is_set().then(Vec::new),
        };
        if let Some(mut targets) = named {
            targets.extend(uri.path_and_query().map(ToString::to_string));
            let scopes =
                targets.iter().map(|target| Scope::target(&setup.planner.normalize_target(target)));
            self.announce(Event::Change(Reach::Scopes(scopes.collect()))).await;
        }
        answer.map(|response| self.stream(response, setup))
    }

    async fn write_engine(
        self: Arc<Self>,
        mut request: Request<Body>,
        write: Write,
        setup: Arc<Setup>,
        client: IpAddr,
    ) -> Result<Response<Body>, UpstreamError> {
        let write = bounded(write);
        let parts = parts(&write.touches, setup.planner.indexes_are_independent());
        let settle = write.settles_in.unwrap_or(setup.settings.engine.settle());
        // A write that failed may have gone in without the refresh or commit that it asked for.
        let unconfirmed = settle.max(setup.settings.engine.settle());
        let writer = write.has_task.then(|| {
            // We read the answer, for the task that it names.
            request.headers_mut().insert(http::header::ACCEPT_ENCODING, forms::IDENTITY);
            Task::writer(&request, &setup.planner)
        });
        let began = self.ledger.stamp();
        // An engine may send its head early and go on writing, so the change counts from the end.
        let limits = &setup.settings.limits;
        let answer = async {
            let (head, body) =
                self.forward(request, &setup, Some(client), false).await?.into_parts();
            let limit = (limits.answer, Reason::AnswerTooLarge);
            Ok::<_, UpstreamError>((
                head,
                Body::hold(body, limit, limits.body_stall, &self.transit).await?,
            ))
        };
        let (head, held) = match answer.await {
            Ok(answer) => answer,
            Err(error) if error.may_have_arrived() => {
                // One that has timed out is slow, and as hidden as a task that can't be followed.
                let is_slow = matches!(error, UpstreamError::Timeout);
                let least = if is_slow { tasks::HOLD } else { UNANSWERED_SETTLE };
                self.invalidate(&parts, unconfirmed.max(least)).await;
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
        match writer.zip(bytes.and_then(|bytes| setup.planner.task(&bytes))) {
            Some((writer, target)) => {
                self.follow(Task { writer, target, parts: parts.clone(), settle }).await
            }
            None => self.invalidate(&parts, settle).await,
        }
        if write.commits && head.status.is_success() {
            self.release(&parts, began).await;
        }
        if matches!(body, Body::Stream(_)) {
            body.guard(Afterwards(Some(move || {
                // In force before the last byte leaves; the journal and the fleet hear of it next.
                parts.iter().for_each(|part| {
                    _ = self.ledger.record(&Event::Change(part.reach.clone()), self.clock.now())
                });
                self.tasks.clone().spawn(async move { self.invalidate(&parts, settle).await });
            })));
        }
        Ok(Response::from_parts(head, body))
    }

    pub(super) async fn invalidate(&self, parts: &[Part], settle: Duration) {
        for Part { name, reach } in parts.iter().cloned() {
            let hold = Event::Hold {
                id: self.hold_id("settle", &name),
                reach: reach.clone(),
                at_most: settle,
            };
            self.announce(if settle.is_zero() { Event::Change(reach) } else { hold }).await;
        }
    }

    /// A commit ends the wait for the writes that were answered before it began.
    async fn release(&self, parts: &[Part], began: Stamp) {
        for id in parts.iter().map(|part| self.hold_id("settle", &part.name)) {
            if self.ledger.held_since(id).is_some_and(|since| since <= began) {
                self.announce(Event::Release { id }).await;
            }
        }
    }

    /// Differs from process to process, so that in a fleet each releases only its own.
    pub(super) fn hold_id(&self, kind: &str, name: &str) -> u64 {
        Key::of(&[self.id.as_bytes(), kind.as_bytes(), name.as_bytes()]).short()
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
    setup: &Setup,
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
            || setup.settings.upstream.url_names().iter().any(|url| location.starts_with(url));
        uri.path_and_query().filter(|_| is_ours).map(ToString::to_string)
    };
    [LOCATION, CONTENT_LOCATION]
        .iter()
        .filter_map(|name| resolve(answer.get(name)?.to_str().ok()?))
        .collect()
}
