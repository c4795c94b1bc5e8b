//! Shadow mode: the cache does all that it would, but each client gets the backend's own answer,
//! for one request of its own.

use std::sync::Arc;

use super::Proxy;
use super::lookup::Miss;
use super::reply::Reply;
use crate::adapters::telemetry::{CacheStatus, Forward};
use crate::domain::cache::Entry;
use crate::domain::freshness::Directives;
use crate::serving::fetch::{CacheRequest, is_refusal};
use crate::support::time::Time;

/// For a request that would have been served `entry`, which is fresh until `expires`.
pub async fn instead_of_hit(
    proxy: &Proxy,
    request: Arc<CacheRequest>,
    entry: Arc<Entry>,
    expires: Time,
) -> Reply {
    let (now, credentials) = (proxy.uses.clock.now(), &proxy.finder.credentials);
    let is_stale = now >= expires;
    let status = CacheStatus::Shadow { tier: entry.tier(), is_stale, saved: entry.value.cost };
    // Where the cache would fetch in the background, this answer is the one that it gets.
    let reply = if is_stale || !credentials.is_young(&request.lookup, now) {
        let miss = Miss {
            key: entry.key,
            forward: Forward::Stale,
            old: None,
            accepted: true,
            cause: None,
        };
        let reply = proxy
            .missed(request.clone(), Directives::default(), miss.clone())
            .answer_alone(false)
            .await;
        proxy.after_miss(&request, Miss { old: is_stale.then(|| entry.clone()), ..miss }, &reply);
        reply
    } else {
        match proxy.uses.auditor.ask(&request).await {
            Ok(response) => Reply { response, status },
            Err(error) => Reply::failure(&error, status),
        }
    };
    proxy.uses.auditor.compare(&request, &entry, &reply.response).await;
    if let Some(credential) =
        request.lookup.credential.filter(|_| is_refusal(reply.response.status()))
    {
        credentials.refuse(&credential).await;
    }
    Reply { status, ..reply }
}
