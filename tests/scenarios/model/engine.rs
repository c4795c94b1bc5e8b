//! A small exact engine in four dialects. It knows when each write showed, and how long the manual
//! lets an older answer be served after that.

use std::collections::BTreeMap;
use std::time::Duration;

use rafaga::unstable::Clock;
use rafaga::unstable::parsers::Time;
use serde_json::{Value, json};

use crate::support::{Reply, Seen};

pub const WORDS: [&str; 4] = ["teapot", "cocoa", "whisky", "lemon"];

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Dialect {
    OpenSearch,
    Solr,
    Meilisearch,
    Typesense,
}

/// When the proxy has to show a write.
#[derive(Clone, Copy, Debug)]
pub enum Due {
    /// At this time, and by the rule for late writes after it.
    At(Time),
    /// As soon as the engine does, until this time.
    Within(Time),
    /// At the watch's next poll.
    Outside,
}

#[derive(Clone, Debug)]
pub struct Write {
    pub index: usize,
    pub id: u8,
    /// `None` deletes the document.
    pub word: Option<&'static str>,
    pub due: Due,
    pub commits: bool,
}

/// What becomes of the next write that comes through the proxy.
#[derive(Clone, Copy, Debug)]
pub enum Fate {
    Accepted,
    Refused,
    /// A gateway answers 504, and the write arrives after this long.
    Delayed(Duration),
}

struct Change {
    write: Write,
    old_word: Option<&'static str>,
    /// From then on, no answer from before it may be served.
    deadline: Time,
}

#[derive(Default)]
struct Index {
    /// Each with its word, and the number of the change that wrote it.
    documents: BTreeMap<u8, (&'static str, usize)>,
    unshown: Vec<(Write, Time)>,
    written: i64,
    refreshes: u64,
    refresh_millis: u64,
}

pub struct Engine {
    pub dialect: Dialect,
    pub clock: Clock,
    /// Whether it tells about its searchers.
    pub gives_evidence: bool,
    /// `writes.within`, if writes are ignored.
    pub lag: Option<Duration>,
    pub next: Option<(Write, Fate)>,
    pub searches: u64,

    indexes: [Index; 2],
    in_transit: Vec<(Time, Write)>,
    /// `None` for one that has ended.
    tasks: Vec<Option<Write>>,
    changes: Vec<Change>,
    /// Typesense's log.
    logged: u64,
}

impl Engine {
    pub fn new(
        dialect: Dialect,
        clock: Clock,
        gives_evidence: bool,
        lag: Option<Duration>,
    ) -> Self {
        let (next, searches, indexes, in_transit, tasks, changes, logged) = Default::default();
        Self {
            dialect,
            clock,
            gives_evidence,
            lag,
            next,
            searches,

            indexes,
            in_transit,
            tasks,
            changes,
            logged,
        }
    }

    /// Whether an answer has outlived the deadline of a write to its index.
    pub fn has_spared(&self, index: usize, answer: &Value) -> bool {
        let later = &self.changes[answer["changes"].as_u64().unwrap() as usize..];
        later.iter().any(|change| {
            change.write.index == index
                && change.deadline <= self.clock.now()
                && matches!(change.write.due, Due::At(_) | Due::Within(Time(u64::MAX)))
        })
    }

    pub fn is_over(&self, task: &str) -> bool {
        self.tasks[task.rsplit('/').next().unwrap().parse::<usize>().unwrap()].is_none()
    }

    /// Takes a write in, and gives its answer.
    pub fn take(&mut self, write: Write) -> Value {
        let (place, commits) = (write.index, write.commits);
        self.logged += 1;
        self.indexes[place].written += 1;
        match self.dialect {
            Dialect::Typesense => self.show(write.clone(), matches!(write.due, Due::At(_))),
            Dialect::Meilisearch => self.tasks.push(Some(write)),
            Dialect::OpenSearch | Dialect::Solr => {
                let is_promised = commits && matches!(write.due, Due::At(_));
                self.indexes[place].unshown.push((write, self.clock.now()));
                commits.then(|| self.refresh(place, Duration::ZERO, is_promised));
            }
        }
        json!({ "taskUid": self.tasks.len().saturating_sub(1), "_seq_no": 0, "responseHeader": {} })
    }

    /// A refresh that began `took` ago, and so lacks the writes since.
    pub fn refresh(&mut self, place: usize, took: Duration, is_promised: bool) {
        let (began, index) = (self.clock.now() - took, &mut self.indexes[place]);
        let shown: Vec<_> = index.unshown.extract_if(.., |(_, taken)| *taken <= began).collect();
        if !shown.is_empty() {
            index.refreshes += 1;
            index.refresh_millis += took.as_millis() as u64;
        }
        shown.into_iter().for_each(|(write, _)| self.show(write, is_promised));
    }

    pub fn end_task(&mut self) {
        if let Some(write) = self.tasks.iter_mut().find_map(Option::take) {
            self.show(write, false);
        }
    }

    pub fn deliver(&mut self) {
        let now = self.clock.now();
        let arrived: Vec<_> = self.in_transit.extract_if(.., |(at, _)| *at <= now).collect();
        arrived.into_iter().for_each(|(_, write)| _ = self.take(write));
    }

    /// A proxy that starts gives each write that it knows of all of its time again.
    pub fn note_restart(&mut self) {
        let (now, mut pending) = (self.clock.now(), Vec::new());
        pending.extend(
            self.indexes.iter_mut().flat_map(|index| &mut index.unshown).map(|(write, _)| write),
        );
        pending.extend(
            self.in_transit
                .iter_mut()
                .map(|(_, write)| write)
                .chain(self.tasks.iter_mut().flatten()),
        );
        for write in pending.into_iter().filter(|_| self.lag.is_some()) {
            match &mut write.due {
                Due::At(due) => *due = (*due).max(now + Duration::from_secs(5)),
                Due::Within(end) => *end = (*end).max(now + Duration::from_secs(60)),
                Due::Outside => {}
            }
        }
    }

    fn show(&mut self, write: Write, is_promised: bool) {
        let (now, number) = (self.clock.now(), self.changes.len());
        let documents = &mut self.indexes[write.index].documents;
        let old = match write.word {
            Some(word) => documents.insert(write.id, (word, number)),
            None => documents.remove(&write.id),
        };
        let deadline = match write.due {
            Due::Outside => now + Duration::from_secs(1),
            _ if is_promised => now,
            Due::At(due) | Due::Within(due) if now >= due => {
                now + now.since(due) * 2 + Duration::from_secs(2)
            }
            Due::Within(end) if self.lag.is_none() || end == Time(u64::MAX) => now,
            Due::At(due) | Due::Within(due) => due,
        };
        let lag = self.lag.filter(|_| !matches!(write.due, Due::Outside)).unwrap_or_default();
        self.changes.push(Change {
            write,
            old_word: old.map(|(word, _)| word),
            deadline: deadline + lag,
        });
    }

    /// Says which write an answer lacks although it is past its deadline.
    pub fn check(&self, index: usize, word: &str, answer: &Value) -> Result<(), String> {
        let later = &self.changes[answer["changes"].as_u64().unwrap() as usize..];
        let is_missed = |change: &&Change| {
            change.write.index == index
                && [change.old_word, change.write.word].contains(&Some(word))
                && change.deadline <= self.clock.now()
        };
        match later.iter().find(is_missed).filter(|_| answer["page"] != self.page(index, word)) {
            Some(change) => Err(format!(
                "{answer} lacks {:?}, {:?} past its deadline",
                change.write,
                self.clock.now().since(change.deadline)
            )),
            None => Ok(()),
        }
    }

    fn page(&self, index: usize, word: &str) -> Value {
        let matches = self.indexes[index].documents.iter().filter(|(_, (title, _))| *title == word);
        matches.map(|(id, (title, number))| json!({ "id": id.to_string(), "title": title, "n": number })).collect()
    }

    pub fn respond(&mut self, seen: &Seen) -> Reply {
        let index = usize::from(seen.target.contains("/i1"));
        if seen.is_probe() {
            let report = self.report(&seen.target, index);
            return report.map_or_else(
                |status| Reply::text("").status(status),
                |report| Reply::json(&report),
            );
        }
        if seen.target.contains("search") || seen.target.contains("select") {
            let text = format!("{}{}", seen.target, String::from_utf8_lossy(&seen.body));
            return self.search(index, WORDS.iter().find(|word| text.contains(**word)).unwrap());
        }
        match self.next.take().expect("a write that nobody made") {
            (write, Fate::Accepted) => Reply::json(&self.take(write)),
            (_, Fate::Refused) => {
                self.logged += 1;
                Reply::text("{}").status(400)
            }
            (write, Fate::Delayed(delay)) => {
                self.in_transit.push((self.clock.now() + delay, write));
                Reply::text("").status(504)
            }
        }
    }

    /// Its `x-model` header says which answer it is.
    fn search(&mut self, index: usize, word: &str) -> Reply {
        let page = self.page(index, word);
        let documents = page.as_array().unwrap();
        let (found, wrapped) = (documents.len(), |wrap: fn(&Value) -> Value| {
            Vec::from_iter(documents.iter().map(wrap))
        });
        let answer = match self.dialect {
            Dialect::OpenSearch => {
                let hits =
                    wrapped(|document| json!({ "_id": document["id"], "_source": document }));
                json!({ "hits": { "total": { "value": found, "relation": "eq" }, "hits": hits } })
            }
            Dialect::Solr => {
                json!({ "responseHeader": {}, "response": { "numFound": found, "docs": page } })
            }
            Dialect::Meilisearch => json!({ "hits": page, "estimatedTotalHits": found }),
            Dialect::Typesense => {
                json!({ "found": found, "hits": wrapped(|document| json!({ "document": document })) })
            }
        };
        self.searches += 1;
        let model = json!({ "number": self.searches, "changes": self.changes.len(), "page": page });
        Reply::json(&answer).header("x-model", &model.to_string())
    }

    fn report(&self, target: &str, place: usize) -> Result<Value, u16> {
        let named =
            || self.indexes.iter().enumerate().map(|(place, index)| (format!("i{place}"), index));
        let stats = |only: Option<usize>| {
            let copy = |index: &Index| {
                json!({
                    "routing": { "primary": true },
                    "seq_no": { "max_seq_no": index.written },
                    "refresh": { "external_total": index.refreshes, "external_total_time_in_millis": index.refresh_millis },
                })
            };
            let asked =
                named().filter(|(name, _)| only.is_none_or(|place| *name == format!("i{place}")));
            let indices = asked.map(|(name, index)| {
                (name.clone(), json!({ "uuid": name, "shards": { "0": [copy(index)] } }))
            });
            json!({ "_shards": { "failed": 0 }, "indices": Value::from_iter(indices) })
        };
        let core = |index: &Index| json!({ "index": { "version": index.refreshes, "current": index.unshown.is_empty() } });
        let path = target.split('?').next().unwrap();
        Ok(match path.split('/').collect::<Vec<_>>()[1..] {
            ["_stats", _] => stats(None),
            [_, "_stats", _] if self.gives_evidence => stats(Some(place)),
            [.., "luke"] if self.gives_evidence => core(&self.indexes[place]),
            ["_cluster", _, "version"] => json!({ "version": 1 }),
            [.., "cores"] => {
                json!({ "status": Value::from_iter(named().map(|(name, index)| (name, core(index)))) })
            }
            ["status"] => json!({ "committed_index": self.logged, "queued_writes": 0 }),
            ["tasks"] if target.contains("uids") => {
                let status =
                    |task: &Option<Write>| if task.is_none() { "succeeded" } else { "enqueued" };
                let listed = self
                    .tasks
                    .iter()
                    .enumerate()
                    .map(|(uid, task)| json!({ "uid": uid, "status": status(task) }));
                json!({ "results": Value::from_iter(listed) })
            }
            ["tasks"] => {
                json!({ "total": self.tasks.iter().filter(|task| task.is_none()).count() })
            }
            ["tasks", _] => {
                json!({ "status": if self.is_over(path) { "succeeded" } else { "enqueued" } })
            }
            ["indexes", _] | [.., "uniquekey"] => json!({ "primaryKey": "id", "uniqueKey": "id" }),
            [""]
            | ["indexes" | "collections"]
            | [_, "_settings", _]
            | [.., "settings" | "updateHandler"] => json!({}),
            [.., "collections" | "metadata"] => return Err(400),
            _ => return Err(403),
        })
    }
}
