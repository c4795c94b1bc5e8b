//! Following each write until the engine shows it: by its task, and then by its index's searchers.
//!
//! The writes of one index wait in one queue, whose worker asks one question at a time.

use std::sync::Arc;
use std::time::Duration;

use foldhash::HashMap;
use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::time::{Instant, sleep, timeout};
use tokio_util::sync::CancellationToken;

use super::invalidator::Invalidator;
use super::own_writes::Running;
use super::probe::{Asker, Probe};
use crate::domain::engine::Searchers;
use crate::domain::query::Key;
use crate::domain::validity::{Awaited, Evidence, News, WriteLife};
use crate::support::recent::{Recent, recent};
use crate::support::time::{Clock, Time};

/// Further tasks share one queue, and further indexes are not asked about.
const MOST_QUEUES: usize = 64;
const LONGEST_QUEUE: usize = 128;
const ADOPTION_PERIOD: Duration = Duration::from_secs(1);
/// The next writer's credential may be allowed to ask.
const HIDDEN_FOR: Duration = Duration::from_secs(10);

/// The shortest and the longest pause between two questions, and how long they go on.
fn pace(awaited: &Awaited) -> [Duration; 3] {
    match awaited {
        Awaited::Task(_) => [10, 250, 6 * 3_600_000],
        Awaited::Searchers(_) => [100, 1000, 300_000],
    }
    .map(Duration::from_millis)
}

pub struct Followed {
    pub life: WriteLife,
    pub writer: Arc<Asker>,
    pub evidence: Evidence,
    /// Before this, a report might not show that the work has begun.
    pub begun_by: Instant,
    pub running: Option<Running>,
}

#[derive(Default)]
struct Queue {
    /// Oldest first.
    writes: Vec<Followed>,
    has_news: Arc<Notify>,
}

struct Round {
    awaited: Awaited,
    writer: Arc<Asker>,
    begun_by: Instant,
    /// The writes that the answer is about.
    ids: Vec<u64>,
    /// The targets of the tasks that could be asked about with the first.
    tasks: Vec<String>,
    has_news: Arc<Notify>,
}

enum Report {
    /// The engine can't answer now.
    None,
    /// It will not say.
    Hidden(Awaited),
    /// The targets of those that are over.
    Tasks(Vec<String>),
    Searchers(Arc<Searchers>),
}

pub struct Follower {
    queues: Mutex<HashMap<u64, Queue>>,
    /// By target, the last reading; or when there was none to be had.
    readings: Recent<String, Result<Arc<Searchers>, Time>>,
    /// The tasks that this node can't follow, and so must not adopt.
    hidden: Recent<u64, ()>,
    invalidator: Arc<Invalidator>,
    probe: Arc<Probe>,
    clock: Clock,
    stopping: CancellationToken,
}

impl Follower {
    pub fn new(
        invalidator: Arc<Invalidator>,
        probe: Arc<Probe>,
        clock: Clock,
        stopping: CancellationToken,
    ) -> Self {
        let (queues, readings, hidden) = (Mutex::default(), recent(256), recent(4096));
        Self { queues, readings, hidden, invalidator, probe, clock, stopping }
    }

    /// To compare with the readings after a write that is about to be sent.
    pub(super) fn last_reading(&self, target: &str) -> Option<Arc<Searchers>> {
        self.readings.get(target)?.ok()
    }

    /// Cuts every pause short.
    pub fn hurry(&self) {
        self.queues.lock().values().for_each(|queue| queue.has_news.notify_waiters());
    }

    /// Takes over the tasks of the nodes that have gone, for as long as it is polled.
    pub async fn run(self: &Arc<Self>) {
        loop {
            sleep(ADOPTION_PERIOD).await;
            self.adopt(false);
        }
    }

    /// A writer's credential ends with its process, so these are followed with the operator's.
    pub fn adopt(self: &Arc<Self>, is_restart: bool) {
        let now = self.clock.now();
        let tasks = self.invalidator.ledger.state(now).tasks(now);
        for life in tasks.into_iter().filter_map(|hold| WriteLife::adopt(hold, is_restart)) {
            let has_it = |queue: &Queue| queue.writes.iter().any(|write| write.life.id == life.id);
            if !self.hidden.contains_key(&life.id) && !self.queues.lock().values().any(has_it) {
                let (writer, evidence) = (self.probe.operator(), Evidence::new(None, now));
                self.follow(Followed {
                    life,
                    writer,
                    evidence,
                    begun_by: Instant::now(),
                    running: None,
                });
            }
        }
    }

    /// Comes after the write's hold is in force.
    pub(super) fn follow(self: &Arc<Self>, mut write: Followed) {
        let Some(awaited) = write.life.awaited() else { return };
        let is_hidden = |target| {
            self.readings
                .get(target)
                .and_then(Result::err)
                .is_some_and(|at| self.clock.now() < at + HIDDEN_FOR)
        };
        let mut queues = self.queues.lock();
        let fits = |key: &u64| queues.len() < MOST_QUEUES || queues.contains_key(key);
        let key = match &awaited {
            Awaited::Task(_) => Some(write.life.indexes_digest()).filter(fits).or(Some(0)),
            Awaited::Searchers(target) if is_hidden(target) => None,
            Awaited::Searchers(target) => {
                write.running = None;
                Some(Key::of(&[target.as_bytes()]).short()).filter(fits)
            }
        };
        let Some(key) = key else { return };
        let queue = queues.entry(key).or_insert_with(|| {
            let worker = self.clone().work(key, pace(&awaited));
            tokio::spawn(self.stopping.clone().run_until_cancelled_owned(worker));
            Queue::default()
        });
        match awaited {
            _ if queue.writes.len() < LONGEST_QUEUE => {}
            // Tasks mostly end in order, so the newest can stand for the one before it.
            Awaited::Task(_) => {
                let earlier = queue.writes.remove(LONGEST_QUEUE - 1);
                write
                    .life
                    .absorb(earlier.life)
                    .iter()
                    .for_each(|event| self.invalidator.record(event));
            }
            Awaited::Searchers(_) => drop(queue.writes.remove(0)),
        }
        queue.writes.push(write);
        queue.has_news.notify_waiters();
    }

    async fn work(self: Arc<Self>, key: u64, [shortest, longest, patience]: [Duration; 3]) {
        let mut pause = shortest;
        while let Some(Round { awaited, writer, begun_by, ids, tasks, has_news }) =
            self.next_question(key, patience)
        {
            let (news, asked) = (has_news.notified(), self.clock.now());
            let report = match Instant::now() < begun_by {
                true => Report::None,
                false => match self.ask_together(&tasks, &writer).await {
                    Some(report) => report,
                    None => self.ask(&awaited, &writer).await,
                },
            };
            let ended = self.deliver(key, &ids, &report, asked);
            let is_task = matches!(awaited, Awaited::Task(_));
            let has_next_task = is_task && !ended.is_empty();
            ended.into_iter().for_each(|write| self.follow(write));
            self.invalidator.flush_journal().await;
            if !has_next_task {
                sleep(shortest).await;
                // A new write needs its first reading soon, before the refresh that shows it.
                let is_woken = timeout(pause - shortest, news).await.is_ok();
                pause = if is_woken && !is_task { shortest } else { (pause * 2).min(longest) };
            }
        }
    }

    /// About the first write of the queue. An empty queue is removed.
    fn next_question(&self, key: u64, patience: Duration) -> Option<Round> {
        let mut queues = self.queues.lock();
        let queue = queues.get_mut(&key)?;
        queue.writes.retain(|write| {
            let is_open = matches!(write.life.awaited(), Some(Awaited::Task(_)))
                || self.invalidator.ledger.state(self.clock.now()).awaits(write.life.id);
            let is_late = write.begun_by.elapsed() > patience;
            is_late.then(|| self.hidden.insert(write.life.id, ()));
            is_open && !is_late
        });
        let Some((first, awaited)) =
            queue.writes.first().and_then(|first| Some((first, first.life.awaited()?)))
        else {
            queues.remove(&key);
            return None;
        };
        let is_alike = |write: &&Followed| {
            (matches!(awaited, Awaited::Task(_)) || write.life.awaited().as_ref() == Some(&awaited))
                && Arc::ptr_eq(&write.writer.backend, &first.writer.backend)
                && write.begun_by <= first.begun_by.max(Instant::now())
        };
        let alike = || queue.writes.iter().filter(is_alike).map(|write| &write.life);
        let ids = alike().map(|life| life.id).collect();
        let task = |life: &WriteLife| match life.awaited()? {
            Awaited::Task(target) => Some(target),
            Awaited::Searchers(_) => None,
        };
        let tasks = alike().filter_map(task).collect();
        let (writer, has_news) = (first.writer.clone(), queue.has_news.clone());
        Some(Round { awaited, writer, begun_by: first.begun_by, ids, tasks, has_news })
    }

    /// `None` if the first task has to be asked about by itself.
    async fn ask_together(&self, tasks: &[String], writer: &Asker) -> Option<Report> {
        let (rules, [first, _, ..]) = (writer.backend.planner().writes(), tasks) else {
            return None;
        };
        let answer = self.probe.ask_either(writer, &rules.tasks_together(tasks)?).await?;
        let listed = rules.read_tasks(answer.body());
        listed.iter().find(|(target, _)| target == first)?;
        let over =
            listed.into_iter().filter(|(target, is_over)| *is_over && tasks.contains(target));
        Some(Report::Tasks(over.map(|(target, _)| target).collect()))
    }

    async fn ask(&self, awaited: &Awaited, writer: &Asker) -> Report {
        let (Awaited::Task(target) | Awaited::Searchers(target)) = awaited;
        let Some(answer) = self.probe.ask_either(writer, target).await else { return Report::None };
        let rules = writer.backend.planner().writes();
        match awaited {
            Awaited::Task(_) if answer.status().is_client_error() => {
                self.probe.note_refusal("a writer's key may not read its tasks, so each write stops the cache for a minute");
                Report::Hidden(awaited.clone())
            }
            Awaited::Task(_) => Report::Tasks(Vec::from_iter(
                rules.task_is_over(answer.body()).then(|| target.clone()),
            )),
            Awaited::Searchers(_) => {
                let reading = rules.read_searchers(answer.body()).map(Arc::new);
                self.readings.insert(target.clone(), reading.clone().ok_or(self.clock.now()));
                reading.map_or(Report::Hidden(awaited.clone()), Report::Searchers)
            }
        }
    }

    /// Tells the writes of the queue, and takes out those that wait in it no longer.
    fn deliver(&self, key: u64, ids: &[u64], report: &Report, asked: Time) -> Vec<Followed> {
        let (mut queues, now) = (self.queues.lock(), self.clock.now());
        let Some(queue) = queues.get_mut(&key) else { return Vec::new() };
        let ended = queue.writes.extract_if(.., |write| {
            let is_over = |over: &[String]| matches!(write.life.awaited(), Some(Awaited::Task(target)) if over.contains(&target));
            let news = match report {
                Report::Tasks(over) if is_over(over) && ids.contains(&write.life.id) => {
                    write.evidence.restart(now);
                    write.begun_by = Instant::now();
                    News::Done
                }
                _ if !ids.contains(&write.life.id) => News::Waiting,
                Report::Hidden(target) if write.life.awaited().as_ref() == Some(target) => {
                    self.hidden.insert(write.life.id, ());
                    write.life.give_up();
                    return true;
                }
                Report::None | Report::Hidden(_) | Report::Tasks(_) => News::Waiting,
                Report::Searchers(reading) => write.evidence.read(reading, asked),
            };
            let is_done = matches!(news, News::Done);
            write.life.hear(news, now).iter().for_each(|event| self.invalidator.record(event));
            is_done
        });
        ended.collect()
    }
}
