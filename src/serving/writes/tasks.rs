//! Following an engine's task until the write shows, with the writer's credential or else the
//! operator's.
//!
//! A task may end at any moment, so no answer that it touches is stored meanwhile.

use std::sync::Arc;
use std::time::Duration;

use foldhash::HashMap;
use parking_lot::Mutex;
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;

use super::asker::Asker;
use super::inquiry::Inquiry;
use super::invalidator::{Invalidator, Part};
use super::own_writes::Running;
use crate::adapters::forward::Forwarder;
use crate::adapters::upstream::Held;
use crate::domain::validity::{Detail, Event};

/// How long nothing is stored if the task can't be followed. A follower renews it.
pub const HOLD: Duration = Duration::from_secs(60);
const FIRST_PAUSE: Duration = Duration::from_millis(10);
const LONGEST_PAUSE: Duration = Duration::from_millis(250);
const LONGEST_TASK: Duration = Duration::from_secs(6 * 3600);
/// Further tasks share one follower, and are taken to touch the whole backend.
const MOST_FOLLOWERS: usize = 64;
const MOST_TASKS: usize = 128;
const LARGEST_REPORT: usize = 1 << 20;

pub struct Task {
    pub writer: Asker,
    pub target: String,
    /// Before this, a report might not show that the work has begun.
    pub begun_by: Instant,
    pub parts: Vec<Part>,
    /// How long after the task the write may still be invisible.
    pub settle: Duration,
    pub detail: Detail,
    pub _running: Option<Running>,
}

pub struct Tasks {
    /// For each part of the backend, the tasks that write to it, oldest first. Each list has one follower.
    waiting: Mutex<HashMap<u64, Vec<Arc<Task>>>>,
    invalidator: Arc<Invalidator>,
    forwarder: Arc<Forwarder>,
    inquiry: Arc<Inquiry>,
    stopping: CancellationToken,
}

enum Progress {
    Running,
    Over,
    Hidden,
}

impl Tasks {
    pub fn new(
        invalidator: Arc<Invalidator>,
        forwarder: Arc<Forwarder>,
        inquiry: Arc<Inquiry>,
        stopping: CancellationToken,
    ) -> Self {
        Self { waiting: Mutex::default(), invalidator, forwarder, inquiry, stopping }
    }

    fn queue(&self, part: &Part) -> u64 {
        self.invalidator.hold_id("task", &part.name)
    }

    /// Puts the task in the list of each of its parts, and says which lists need a follower.
    fn enqueue(&self, mut task: Task) -> (Arc<Task>, Vec<bool>) {
        let mut waiting = self.waiting.lock();
        let new = task.parts.iter().filter(|part| !waiting.contains_key(&self.queue(part))).count();
        if new > 0 && waiting.len() + new > MOST_FOLLOWERS {
            task.parts = vec![Part::whole()];
        }
        let is_full =
            |part| waiting.get(&self.queue(part)).is_some_and(|tasks| tasks.len() >= MOST_TASKS);
        if task.parts.iter().any(is_full) {
            // It pushes an earlier one out of the list, so its hold has to cover that one too.
            task.detail.marks = None;
        }
        let task = Arc::new(task);
        let are_new = task.parts.iter().map(|part| {
            let tasks = waiting.entry(self.queue(part)).or_default();
            if tasks.len() == MOST_TASKS {
                // Tasks mostly end in order. The first is the one seen to be running.
                tasks.remove(1);
            }
            tasks.push(task.clone());
            tasks.len() == 1
        });
        (task.clone(), are_new.collect())
    }

    /// A task with marks has a hold of its own. The others share that of their `queue`.
    fn hold_id(&self, queue: u64, task: &Task) -> u64 {
        match task.detail.marks {
            Some(_) => self.invalidator.hold_id(&task.target, &queue.to_string()),
            None => queue,
        }
    }

    fn hold(&self, queue: u64, task: &Task, part: &Part) -> Event {
        let detail = Detail { timed: false, counted: None, ..task.detail.clone() };
        Event::Hold {
            id: self.hold_id(queue, task),
            reach: part.reach.clone(),
            at_most: HOLD,
            detail,
        }
    }

    async fn renew(&self, queue: u64, part: &Part) {
        let holds: HashMap<_, _> = {
            let waiting = self.waiting.lock();
            let tasks = waiting.get(&queue).into_iter().flatten();
            tasks.map(|task| (self.hold_id(queue, task), self.hold(queue, task, part))).collect()
        };
        for hold in holds.into_values() {
            self.invalidator.announce(hold).await;
        }
    }

    pub async fn follow(self: &Arc<Self>, task: Task) {
        let (task, are_new) = self.enqueue(task);
        let Some((last, others)) = task.parts.split_last() else { return };
        // All are in force before the first wait, in which a follower may see the task end.
        others
            .iter()
            .for_each(|part| self.invalidator.record(&self.hold(self.queue(part), &task, part)));
        self.invalidator.announce(self.hold(self.queue(last), &task, last)).await;
        for (part, _) in task.parts.iter().zip(are_new).filter(|(_, is_new)| *is_new) {
            let follower = self.clone().wait_for_tasks(self.queue(part), part.clone());
            tokio::spawn(self.stopping.clone().run_until_cancelled_owned(follower));
        }
    }

    async fn wait_for_tasks(self: Arc<Self>, id: u64, part: Part) {
        let (mut began, mut renewed, mut pause) = (Instant::now(), Instant::now(), FIRST_PAUSE);
        let mut all_seen = true;
        loop {
            let Some(task) = self.waiting.lock().get(&id).and_then(|tasks| tasks.first().cloned())
            else {
                return;
            };
            let progress = match self.ask_about(&task).await {
                Progress::Running if began.elapsed() < LONGEST_TASK => {
                    if renewed.elapsed() > HOLD / 4 {
                        renewed = Instant::now();
                        self.renew(id, &part).await;
                    }
                    tokio::time::sleep(pause).await;
                    pause = (pause * 2).min(LONGEST_PAUSE);
                    continue;
                }
                progress => progress,
            };
            let is_over = matches!(progress, Progress::Over);
            all_seen &= is_over;
            began = Instant::now();
            let is_first_part = task.parts.first().is_some_and(|first| first.name == part.name);
            let counted = task.detail.counted.filter(|_| is_over && is_first_part);
            if !task.settle.is_zero() || counted.is_some() {
                let detail = Detail { counted, ..task.detail.clone() };
                self.invalidator.invalidate(std::slice::from_ref(&part), task.settle, detail).await;
            }
            let mut followers = self.waiting.lock();
            let waiting = followers.entry(id).or_default();
            waiting.retain(|other| !Arc::ptr_eq(other, &task));
            let hold = self.hold_id(id, &task);
            if all_seen && waiting.iter().all(|other| self.hold_id(id, other) != hold) {
                // Under the lock, so that it can't release the hold of a write that comes now.
                self.invalidator.record(&Event::Release { id: hold });
            }
            if waiting.is_empty() {
                followers.remove(&id);
                return;
            }
        }
    }

    async fn ask_about(&self, task: &Task) -> Progress {
        if Instant::now() < task.begun_by {
            return Progress::Running;
        }
        let mut progress = self.ask_as(&task.writer, &task.target).await;
        if let (Progress::Hidden, Some(operator)) = (&progress, self.inquiry.operator()) {
            progress = self.ask_as(&operator, &task.target).await;
        }
        if matches!(progress, Progress::Hidden) {
            let cost =
                "a writer's key may not read its tasks, so each write stops the cache for a minute";
            self.inquiry.note_refusal(cost);
        }
        progress
    }

    async fn ask_as(&self, asker: &Asker, target: &str) -> Progress {
        let backend = self.forwarder.backend();
        let Some(request) = asker.request(target, None) else {
            return Progress::Hidden;
        };
        let Ok(response) = self.forwarder.send(&backend, request, None, true).await else {
            return Progress::Running;
        };
        if response.status().is_client_error()
            && response.status() != http::StatusCode::TOO_MANY_REQUESTS
        {
            return Progress::Hidden;
        }
        match self.forwarder.read(&backend, response.into_body(), LARGEST_REPORT).await {
            Ok(Held::Whole(report, _)) if backend.planner().writes().task_is_over(&report) => {
                Progress::Over
            }
            _ => Progress::Running,
        }
    }
}
