//! What interrupts a connection: its client's stalls, a shutdown, and the budget.

use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use tokio::task::coop::unconstrained;
use tokio::time::{Instant, Sleep, sleep};

use super::client::Client;

const LONGEST_PERIOD: Duration = Duration::from_millis(500);

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Alarm {
    /// Nothing is under way, and hyper's buffers should be freed until the next request.
    Rest,
    /// It should end once what is under way has been answered.
    Close,
    Stalled,
    Shed,
}

/// It belongs to the connection's own task.
pub struct Watchdog<'a> {
    client: &'a Arc<Client>,
    period: Duration,
    /// A connection that never waits needs none.
    timer: Option<Pin<Box<Sleep>>>,
    /// The timer has the task's waker, and need not be polled until it has run out.
    is_armed: bool,
    troubles: Troubles,
}

impl<'a> Watchdog<'a> {
    pub fn new(client: &'a Arc<Client>) -> Self {
        let (limits, now) = (&client.settings.limits, Instant::now());
        let shortest = limits.header_time.min(limits.body_stall).min(limits.idle_time);
        let period = (shortest / 4).min(LONGEST_PERIOD);
        Self { client, period, timer: None, is_armed: false, troubles: Troubles::none(now) }
    }

    /// Gives the client all its time anew.
    pub fn restart(&mut self) {
        self.troubles = Troubles::none(Instant::now());
    }

    /// Polls `work` until it ends or there is an alarm.
    pub fn watch<W: Future + Unpin>(
        &mut self,
        work: &mut W,
    ) -> impl Future<Output = Result<W::Output, Alarm>> {
        poll_fn(move |cx| {
            let (client, budget) = (self.client, &self.client.server.budget);
            if budget.takes_from(client) {
                if can_rest(client) {
                    return Poll::Ready(Err(Alarm::Rest));
                } else if !client.is_light() {
                    return Poll::Ready(Err(Alarm::Shed));
                }
            }
            if let Poll::Ready(outcome) = Pin::new(&mut *work).poll(cx) {
                return Poll::Ready(Ok(outcome));
            }
            if budget.is_crowded() && can_rest(client) {
                return Poll::Ready(Err(Alarm::Rest));
            }
            if !client.is_light() {
                budget.review(client, cx.waker());
            }
            if self.is_armed && self.timer.as_ref().is_some_and(|timer| !timer.is_elapsed()) {
                return Poll::Pending;
            }
            self.poll_timer(cx).map(Err)
        })
    }

    fn poll_timer(&mut self, cx: &mut Context) -> Poll<Alarm> {
        let timer = self.timer.get_or_insert_with(|| Box::pin(sleep(self.period)));
        loop {
            self.is_armed = true;
            // A task that has used up its turn would otherwise leave no waker.
            ready!(pin!(unconstrained(timer.as_mut())).poll(cx));
            let now = Instant::now();
            timer.as_mut().reset(now + self.period);
            self.is_armed = false;
            if let Some(alarm) = self.troubles.look(self.client, now) {
                return Poll::Ready(alarm);
            }
        }
    }
}

impl Drop for Watchdog<'_> {
    fn drop(&mut self) {
        self.client.server.budget.close(self.client);
    }
}

fn can_rest(client: &Client) -> bool {
    client.awake.load(Relaxed) && client.is_at_rest()
}

/// When each kind of trouble was last seen to be absent.
struct Troubles {
    head: Instant,
    writing: Instant,
    active: Instant,
}

impl Troubles {
    fn none(now: Instant) -> Self {
        Self { head: now, writing: now, active: now }
    }

    fn look(&mut self, client: &Client, now: Instant) -> Option<Alarm> {
        let limits = &client.settings.limits;
        let (served, wrote) =
            (client.served.swap(false, Relaxed), client.wrote.swap(false, Relaxed));
        let open = client.open.load(Relaxed);
        // An HTTP/2 client stops a body by withholding its window, with the socket still writable.
        let only_flowing = open > 0 && open == client.flowing.load(Relaxed);
        let blocked = client.blocked.load(Relaxed) || only_flowing;
        let answering = served || blocked || open > 0;
        // A body may go on to the backend after an early answer.
        let is_in_head = client.mid_head.load(Relaxed) && !client.scanner.lock().is_in_body();
        if answering || !is_in_head || client.multiplexed.load(Relaxed) {
            self.head = now;
        }
        if wrote || !blocked {
            self.writing = now;
        }
        if answering || wrote {
            self.active = now;
        }
        if now - self.head >= limits.header_time
            || now - self.writing >= limits.body_stall
            || now - self.active >= limits.idle_time + limits.body_stall
        {
            Some(Alarm::Stalled)
        } else if now - self.active >= limits.idle_time || client.server.stopping.is_cancelled() {
            Some(Alarm::Close)
        } else {
            (self.active < now && can_rest(client)).then_some(Alarm::Rest)
        }
    }
}
