//! One more try for a repeatable request, within a budget that keeps retries from piling on.

use std::future::{Ready, ready};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use http::Response;
use tokio::time::Instant;
use tower::retry::budget::{Budget, TpsBudget};

use super::connections::Reuse;
use super::pool::{Attempt, copy, is_unavailable};
use super::{Settings, UpstreamError};

const BUDGET_WINDOW: Duration = Duration::from_secs(10);
const ALWAYS_PER_SECOND: u32 = 3;
const SHARE_OF_REQUESTS: f32 = 0.2;

/// An extension by which a request's sender learns that it was sent twice.
#[derive(Clone, Default)]
pub struct Retried(Arc<AtomicBool>);

impl Retried {
    pub fn is_set(&self) -> bool {
        self.0.load(Relaxed)
    }
}

#[derive(Clone)]
pub struct Policy {
    budget: Arc<TpsBudget>,
    has_others: bool,
}

impl Policy {
    pub fn new(settings: &Settings) -> Self {
        let budget = TpsBudget::new(BUDGET_WINDOW, ALWAYS_PER_SECOND, SHARE_OF_REQUESTS);
        Self { budget: Arc::new(budget), has_others: settings.urls.len() > 1 }
    }
}

impl<B> tower::retry::Policy<Attempt, Response<B>, UpstreamError> for Policy {
    type Future = Ready<()>;

    fn retry(
        &mut self,
        attempt: &mut Attempt,
        outcome: &mut Result<Response<B>, UpstreamError>,
    ) -> Option<Ready<()>> {
        let may_help = match outcome {
            // Most often a kept connection that the backend had just closed.
            Err(UpstreamError::Broken(_)) => true,
            // On a kept connection, it may be what was left over from the last answer.
            Err(UpstreamError::Malformed(_)) => true,
            Err(UpstreamError::Timeout) => self.has_others,
            Err(_) => false,
            Ok(answer) => self.has_others && is_unavailable(answer),
        };
        if !may_help {
            self.budget.deposit();
        }
        (may_help && self.budget.withdraw()).then(|| {
            (attempt.repeatable, attempt.queued) = (false, Instant::now());
            // What ended one idle connection has often ended the others.
            if outcome.is_err() {
                attempt.reuse = Reuse::Never;
            }
            attempt
                .request
                .extensions()
                .get::<Retried>()
                .iter()
                .for_each(|mark| mark.0.store(true, Relaxed));
            ready(())
        })
    }

    fn clone_request(&mut self, attempt: &Attempt) -> Option<Attempt> {
        let request = attempt.repeatable.then(|| copy(&attempt.request))??;
        Some(Attempt { request, ..*attempt })
    }
}
