//! `limits.buffers`: one bound on what all connections hold, kept by shedding some of them.
//!
//! Only a connection that holds something unusual is listed here, so a plain hit never comes.
//! A sweep weighs those that are listed, by the clock and whenever they have grown by a step.

use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicU8, AtomicU64, AtomicUsize};
use std::sync::{Arc, Once, Weak};
use std::task::Waker;
use std::time::Duration;

use foldhash::HashMap;
use parking_lot::Mutex;
use tokio::time::Instant;

use super::client::Client;
use crate::adapters::telemetry::BuffersReport;

const PERIOD: Duration = Duration::from_millis(100);
/// A step is this part of the budget.
const STEPS: usize = 16;
/// A client that has moved this much has made progress. A trickle is none.
const PROGRESS: usize = 16 << 10;
/// With no progress for this long, it is stuck.
const STUCK: Duration = Duration::from_secs(1);
/// With more connections than this awake, each gives up its buffers after every answer.
const MOST_AWAKE: usize = 1024;
/// hyper's buffers, and the state of a request that waits for the backend.
const ORDINARY_REQUEST: usize = 32 << 10;

const UNLISTED: u8 = 0;
const LISTED: u8 = 1;
/// Chosen to be shed, and not yet polled.
const CHOSEN: u8 = 2;
const CLOSED: u8 = 3;

/// A connection's standing with the budget.
#[derive(Default)]
pub struct Ticket {
    state: AtomicU8,
    /// Its weight when it was last weighed.
    weight: AtomicUsize,
}

struct Listing {
    client: Weak<Client>,
    waker: Waker,
    /// When it last made progress, and how much it had moved by then.
    since: Instant,
    moved: usize,
}

/// A listed connection, as one sweep finds it.
struct Weighed {
    client: Arc<Client>,
    listing: Listing,
    bytes: usize,
    awaits_client: bool,
}

#[derive(Default)]
pub struct Budget {
    limit: AtomicUsize,
    listed: Mutex<Vec<Listing>>,
    /// Since the last sweep.
    grown: AtomicUsize,
    chosen: AtomicUsize,
    awake: AtomicUsize,
    used: AtomicUsize,
    shed: AtomicU64,
}

impl Budget {
    pub fn set_limit(&self, bytes: usize) {
        self.limit.store(bytes, Relaxed);
    }

    pub fn report(&self) -> BuffersReport {
        BuffersReport {
            used: self.used.load(Relaxed) as u64,
            budget: self.limit.load(Relaxed) as u64,
            shed: self.shed.load(Relaxed),
        }
    }

    /// Sweeps for as long as it is polled.
    pub async fn run(&self) {
        loop {
            tokio::time::sleep(PERIOD).await;
            self.sweep();
        }
    }

    /// Memory is about to be freed. Until then, no large request may read on.
    pub fn is_shedding(&self) -> bool {
        self.chosen.load(Relaxed) > 0
    }

    pub fn is_crowded(&self) -> bool {
        self.awake.load(Relaxed) > MOST_AWAKE
    }

    pub fn set_awake(&self, client: &Client, is_awake: bool) {
        match (client.awake.swap(is_awake, Relaxed), is_awake) {
            (false, true) => _ = self.awake.fetch_add(1, Relaxed),
            (true, false) => _ = self.awake.fetch_sub(1, Relaxed),
            _ => {}
        }
    }

    /// Called by a connection's own task, with its `waker`, each time that it has to wait.
    pub fn review(&self, client: &Arc<Client>, waker: &Waker) {
        let weight = client.holding.weight(client.posture(), false);
        let Ticket { state, weight: known } = &client.ticket;
        if state.load(SeqCst) == UNLISTED {
            if weight == 0 && !client.holding.has_unsent() {
                return;
            }
            known.store(0, Relaxed);
            state.store(LISTED, SeqCst);
            self.listed.lock().push(Listing {
                client: Arc::downgrade(client),
                waker: waker.clone(),
                since: Instant::now(),
                moved: client.moved.load(Relaxed),
            });
        }
        let growth = weight.saturating_sub(known.fetch_max(weight, Relaxed));
        let step = self.limit.load(Relaxed) / STEPS;
        if growth > 0 && self.grown.fetch_add(growth, Relaxed) + growth >= step {
            self.sweep();
        }
    }

    /// True once each time that the connection is chosen. It must then free what it holds.
    pub fn takes_from(&self, client: &Client) -> bool {
        let is_chosen = client.ticket.state.load(Relaxed) == CHOSEN;
        if is_chosen {
            client.ticket.state.store(UNLISTED, SeqCst);
            self.chosen.fetch_sub(1, SeqCst);
        }
        is_chosen
    }

    pub fn close(&self, client: &Client) {
        self.set_awake(client, false);
        if client.ticket.state.swap(CLOSED, SeqCst) == CHOSEN {
            self.chosen.fetch_sub(1, SeqCst);
        }
    }

    pub fn note_shed(&self, client: &Client) {
        static HINT: Once = Once::new();
        self.shed.fetch_add(1, Relaxed);
        tracing::debug!(address = %client.address, "shed a connection");
        HINT.call_once(|| {
            tracing::warn!(
                "connections hold more than limits.buffers, so the slowest and largest are shed. \
                 Further ones are logged at debug level"
            );
        });
    }

    fn sweep(&self) {
        let mut listed = self.listed.lock();
        self.grown.store(0, Relaxed);
        let (now, whole) = (Instant::now(), self.limit.load(Relaxed));
        let mut all: Vec<_> = listed.drain(..).filter_map(|listing| weigh(listing, now)).collect();
        share_orphans(&mut all);
        // Ordinary requests are never shed, but a crowd of them leaves less for the others.
        let ordinary = self.awake.load(Relaxed).saturating_sub(all.len()) * ORDINARY_REQUEST;
        let limit = whole - ordinary.min(whole / 4 * 3);
        let mut used: usize = all.iter().map(|one| one.bytes).sum();
        if used > limit {
            // Bytes times the wait for progress: the slowest and the largest come last. One that
            // waits for the backend is not to blame for that, and comes before all others.
            all.sort_by_cached_key(|one| {
                let waited = (now - one.listing.since).as_micros() + 1;
                (one.awaits_client, one.bytes as u128 * waited)
            });
            while used > limit - limit / STEPS {
                let Some(worst) = all.pop() else { break };
                used -= worst.bytes;
                self.choose(worst);
            }
        }
        self.used.store(used, Relaxed);
        listed.extend(all.into_iter().map(|one| one.listing));
    }

    fn choose(&self, Weighed { client, listing, .. }: Weighed) {
        self.chosen.fetch_add(1, SeqCst);
        match client.ticket.state.compare_exchange(LISTED, CHOSEN, SeqCst, SeqCst) {
            Ok(_) => listing.waker.wake(),
            Err(_) => _ = self.chosen.fetch_sub(1, SeqCst),
        }
    }
}

/// `None` for a connection that leaves the list.
fn weigh(mut listing: Listing, now: Instant) -> Option<Weighed> {
    let client =
        listing.client.upgrade().filter(|client| client.ticket.state.load(SeqCst) == LISTED)?;
    let (holding, posture, moved) = (&client.holding, client.posture(), client.moved.load(Relaxed));
    if moved.wrapping_sub(listing.moved) >= PROGRESS.max(holding.small_answers()) {
        (listing.since, listing.moved) = (now, moved);
    }
    let bytes = holding.weight(posture, now - listing.since >= STUCK);
    if bytes == 0 && !holding.has_unsent() {
        let _ = client.ticket.state.compare_exchange(LISTED, UNLISTED, SeqCst, SeqCst);
        return None;
    }
    client.ticket.weight.store(bytes, Relaxed);
    // One at rest loses nothing but its buffers.
    let awaits_client = holding.awaits_client(posture) || client.open.load(Relaxed) == 0;
    Some(Weighed { client, listing, bytes, awaits_client })
}

/// An entry that the cache has let go of is counted once, in equal parts among its readers.
fn share_orphans(all: &mut [Weighed]) {
    let orphans: Vec<_> = all.iter().map(|one| one.client.holding.orphans()).collect();
    let mut readers = HashMap::<_, usize>::default();
    orphans.iter().flatten().for_each(|entry| *readers.entry(Arc::as_ptr(entry)).or_default() += 1);
    for (one, entries) in all.iter_mut().zip(&orphans) {
        for entry in entries {
            one.bytes += entry.weight() as usize / readers[&Arc::as_ptr(entry)];
        }
    }
}
