//! Random searches, writes, commits, tasks, late refreshes, purges, reloads, restarts and crashes.
//! No answer may be older than the manual allows. `MODEL_SEEDS=50` runs more of each.

mod engine;
#[allow(dead_code, reason = "the fleet's tests use the rest")]
#[path = "../../fleet/redis.rs"]
mod redis;

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use parking_lot::Mutex;
use rafaga::unstable::Clock;
use rafaga::unstable::parsers::{Event, Time};
use serde_json::json;
use tempfile::TempDir;

use crate::support::{Backend, Call, Site, until};
use engine::{Dialect, Due, Engine, Fate, WORDS, Write};

const STEPS: usize = 150;
const WITHIN: Duration = Duration::from_secs(5);

struct Run {
    random: fastrand::Rng,
    dialect: Dialect,
    is_watching: bool,
    settings: String,
    sites: Vec<Site>,
    engine: Arc<Mutex<Engine>>,
    clock: Clock,
    redis: Option<Arc<redis::Server>>,
    /// No answer up to this number may be served.
    purged: u64,
    story: Vec<String>,
    hits: usize,
    spared_hits: usize,
}

impl Run {
    async fn start(
        dialect: Dialect,
        action: &str,
        is_watching: bool,
        seed: u64,
        redis: Option<&Arc<redis::Server>>,
    ) -> Self {
        let mut random = fastrand::Rng::with_seed(seed);
        let (clock, backend) =
            (Clock::manual(SystemTime::now().into()), Arc::new(Backend::start().await));
        let lag = (action == "ignore").then_some(WITHIN);
        let engine = Arc::new(Mutex::new(Engine::new(dialect, clock.clone(), random.bool(), lag)));
        let [answering, telling] = [engine.clone(), engine.clone()];
        backend.answer(move |seen| answering.lock().respond(seen));
        backend.tell(move |seen| telling.lock().respond(seen));
        let mut settings = format!(
            "engine = '{}'\nmemory = '8MiB'\nstate.dir = 'state'\nlimits.drain_time = '10ms'\nwatch.enabled = {is_watching}\n\
             writes.action = '{action}'\nwrites.scope = '{}'\n",
            format!("{dialect:?}").to_lowercase(),
            if random.bool() { "index" } else { "backend" },
        );
        settings += &lag.map(|lag| format!("writes.within = '{lag:?}'\n")).unwrap_or_default();
        settings += &redis
            .map(|redis| format!("fleet = {{ url = '{}', timeout = '5s' }}\n", redis.url()))
            .unwrap_or_default();
        let mut sites = Vec::new();
        for _ in 0..if redis.is_some() { 2 } else { 1 } {
            let folder = Arc::new(TempDir::new().unwrap());
            sites.push(Site::assemble(&settings, backend.clone(), clock.clone(), folder).await);
        }
        let (story, (purged, hits, spared_hits)) =
            (vec![format!("seed {seed}\n{settings}")], (0, 0, 0));
        Self {
            random,
            dialect,
            is_watching,
            settings,
            sites,
            engine,
            clock,
            redis: redis.cloned(),
            purged,
            story,
            hits,
            spared_hits,
        }
    }

    async fn step(&mut self) {
        let (node, index) = (self.random.usize(..self.sites.len()), self.random.usize(..2));
        let told = match self.random.u8(..100) {
            0..25 => self.write(node, index).await,
            25..55 => self.pass_time().await,
            55..75 => {
                let took = Duration::from_millis(self.random.choice([0, 0, 0, 1500]).unwrap());
                self.engine.lock().refresh(index, took, false);
                (0..self.random.u8(1..5)).for_each(|_| self.engine.lock().end_task());
                format!("i{index} refreshes in {took:?}, or tasks end")
            }
            75..80 if self.is_watching => {
                let write = Write { due: Due::Outside, ..self.draw_write(index) };
                self.engine.lock().take(write.clone());
                format!("around the proxy: {write:?}")
            }
            80..82 => {
                self.sites[node].purge(r#"{"all":true}"#).await;
                self.purged = self.engine.lock().searches;
                "purge".into()
            }
            82..85 => {
                let settings =
                    self.settings.replace("8MiB", &format!("{}MiB", self.random.u8(8..11)));
                self.sites[node].reload(&settings).await.assert_status(200);
                "reload".into()
            }
            85..88 => format!("save: {}", self.sites[node].server.services.save().await),
            88..93 => self.restart(node, index).await,
            _ => "nothing".into(),
        };
        self.story.push(format!("{:>7} node {node}: {told}", self.clock.now().0 % 10_000_000));
        self.catch_up().await;
        for _ in 0..6 {
            self.search().await;
        }
    }

    fn draw_write(&mut self, index: usize) -> Write {
        let (now, is_delete) = (self.clock.now(), self.random.u8(..4) == 0);
        let due = match self.dialect {
            Dialect::OpenSearch => Due::At(now + Duration::from_secs(2)),
            Dialect::Solr => Due::At(now + Duration::from_secs(5)),
            Dialect::Meilisearch => Due::Within(Time(u64::MAX)),
            Dialect::Typesense => Due::At(now),
        };
        let word = self.random.choice(WORDS).filter(|_| !is_delete);
        Write { index, id: self.random.u8(..4), word, due, commits: self.random.u8(..4) == 0 }
    }

    fn call(&self, node: usize, Write { index, id, word, commits, .. }: &Write) -> Call {
        let (site, document) = (&self.sites[node], json!({ "id": id.to_string(), "title": word }));
        let delete = |target: String| site.call("DELETE", &target);
        let solr = format!("/solr/i{index}/update{}", if *commits { "?commit=true" } else { "" });
        let opensearch = format!("/i{index}/_doc/{id}?refresh={commits}");
        match (self.dialect, word) {
            (Dialect::OpenSearch, Some(_)) => site.post(&opensearch, &document.to_string()),
            (Dialect::OpenSearch, None) => delete(opensearch),
            (Dialect::Solr, Some(_)) => site.post(&solr, &format!("[{document}]")),
            (Dialect::Solr, None) => site.post(&solr, &format!(r#"{{"delete":{{"id":"{id}"}}}}"#)),
            (Dialect::Meilisearch, Some(_)) => {
                site.post(&format!("/indexes/i{index}/documents"), &format!("[{document}]"))
            }
            (Dialect::Meilisearch, None) => delete(format!("/indexes/i{index}/documents/{id}")),
            (Dialect::Typesense, Some(_)) => site.post(
                &format!("/collections/i{index}/documents?action=upsert"),
                &document.to_string(),
            ),
            (Dialect::Typesense, None) => delete(format!("/collections/i{index}/documents/{id}")),
        }
    }

    async fn write(&mut self, node: usize, index: usize) -> String {
        let mut write = self.draw_write(index);
        let fate = match self.random.u8(..30) {
            0 => Fate::Delayed(Duration::from_secs(self.random.choice([0, 5, 70]).unwrap())),
            1 | 2 => Fate::Refused,
            _ => Fate::Accepted,
        };
        if let Fate::Delayed(_) = fate {
            write.due = Due::Within(self.clock.now() + Duration::from_secs(60));
        }
        self.engine.lock().next = Some((write.clone(), fate));
        self.call(node, &write).await;
        format!("{write:?} is {fate:?}")
    }

    /// Now and then, the engine has a write that it has yet to answer.
    async fn restart(&mut self, node: usize, index: usize) -> String {
        let (is_crash, is_writing) = (self.random.bool(), self.random.u8(..3) == 0);
        let wait = Duration::from_secs(if is_crash { 5 } else { 60 });
        let write = Write { due: Due::Within(self.clock.now() + wait), ..self.draw_write(index) };
        let mut unanswered = None;
        if is_writing {
            let gate = self.sites[node].backend.hold_first(|seen| !seen.is_probe());
            self.engine.lock().next = Some((write.clone(), Fate::Accepted));
            unanswered = Some(self.call(node, &write).spawn());
            gate.reached().await;
        }
        self.engine.lock().note_restart();
        let site = self.sites.remove(node).interrupt(is_crash, || (), &self.settings).await;
        unanswered.inspect(|call| call.abort());
        self.sites.insert(node, site);
        format!("restart, crash: {is_crash}, during {:?}", is_writing.then_some(write))
    }

    async fn pass_time(&mut self) -> String {
        let span = Duration::from_millis(
            self.random.choice([300, 1000, 1000, 2000, 6000, 20_000, 35_000]).unwrap(),
        );
        self.clock.advance(span);
        if let Some(redis) = &self.redis {
            // A shared answer's age goes by the time that it has left in Redis.
            let script = "for _, key in ipairs(redis.call('keys', 'rafaga:*}')) do \
                          redis.call('pexpire', key, redis.call('pttl', key) - ARGV[1]) end";
            redis.cli_with(&["eval", script, "0", &span.as_millis().to_string()]);
        }
        self.engine.lock().deliver();
        // The second poll finds the engine at rest, so no index counts as changing constantly.
        for site in self.sites.iter().chain(&self.sites) {
            site.leap(0).await;
        }
        format!("{span:?} pass")
    }

    /// Lets happen what takes real time: the renewal or the end of each task's hold, and a
    /// read of the fleet's log.
    async fn catch_up(&self) {
        let is_up_to_date = |hold: Event| match hold {
            Event::Hold { at_most, detail, .. } => detail.task.is_none_or(|task| {
                at_most > Duration::from_secs(40) && !self.engine.lock().is_over(&task.target)
            }),
            _ => true,
        };
        until(|| {
            for site in &self.sites {
                site.server.services.follower.adopt(false);
                site.server.services.follower.hurry();
            }
            self.sites.iter().flat_map(Site::holds).all(is_up_to_date)
        })
        .await;
        for site in self.sites.iter().chain(&self.sites) {
            site.settled().await;
            if let Some(fleet) = &site.server.services.reporter.fleet {
                fleet.read_now().await;
            }
        }
    }

    async fn search(&mut self) {
        let (node, index) = (self.random.usize(..self.sites.len()), self.random.usize(..2));
        let (site, word) = (&self.sites[node], self.random.choice(WORDS).unwrap());
        let answer = match self.dialect {
            Dialect::OpenSearch => site.post(
                &format!("/i{index}/_search"),
                &json!({ "query": { "match": { "title": word } } }).to_string(),
            ),
            Dialect::Solr => site.get(&format!("/solr/i{index}/select?q={word}")),
            Dialect::Meilisearch => site.get(&format!("/indexes/i{index}/search?q={word}")),
            Dialect::Typesense => {
                site.get(&format!("/collections/i{index}/documents/search?q={word}&query_by=title"))
            }
        };
        let answer = answer.await.assert_status(200);
        site.settled().await;
        let json: serde_json::Value = answer.header("x-model").parse().unwrap();
        let engine = self.engine.lock();
        let checked = match json["number"].as_u64() > Some(self.purged) {
            true => engine.check(index, word, &json),
            false => Err("it was purged".into()),
        };
        if let Err(fault) = checked {
            let (setup, steps) = self.story.split_first().unwrap();
            let steps = steps[steps.len().saturating_sub(25)..].join("\n");
            panic!(
                "node {node}, i{index}, {word}: {fault}\n{}\n{setup}{steps}",
                answer.header("cache-status")
            );
        }
        self.hits += usize::from(answer.header("x-cache") == "HIT");
        self.spared_hits += usize::from(engine.has_spared(index, &json));
    }
}

async fn explore(dialect: Dialect, redis: Option<&Arc<redis::Server>>) {
    let seeds = std::env::var("MODEL_SEEDS").map_or(1, |seeds| seeds.parse().unwrap());
    for (place, action) in (0..).zip(["invalidate", "predict", "ignore"]) {
        let (mut hits, mut spared_hits) = (0, 0);
        for number in 0..2 * seeds {
            let mut run =
                Run::start(dialect, action, number % 2 == 1, number * 3 + place, redis).await;
            for _ in 0..if redis.is_some() { STEPS / 2 } else { STEPS } {
                run.step().await;
            }
            (hits, spared_hits) = (hits + run.hits, spared_hits + run.spared_hits);
            for site in run.sites {
                site.server.shut_down().await;
            }
        }
        assert!(hits > STEPS / 4, "{action}: a cache with {hits} hits proves little");
        assert!(action != "predict" || spared_hits > 0, "prediction spared no answer");
    }
}

#[tokio::test]
async fn opensearch_alone() {
    explore(Dialect::OpenSearch, None).await;
}

#[tokio::test]
async fn solr_alone() {
    explore(Dialect::Solr, None).await;
}

#[tokio::test]
async fn meilisearch_alone() {
    explore(Dialect::Meilisearch, None).await;
}

#[tokio::test]
async fn typesense_alone() {
    explore(Dialect::Typesense, None).await;
}

#[tokio::test]
#[ignore = "needs redis-server; .ci/run installs it"]
async fn each_engine_behind_a_fleet() {
    let in_fleet =
        async |dialect| explore(dialect, Some(&Arc::new(redis::Server::single().await))).await;
    tokio::join!(
        in_fleet(Dialect::OpenSearch),
        in_fleet(Dialect::Solr),
        in_fleet(Dialect::Meilisearch),
        in_fleet(Dialect::Typesense)
    );
}
