//! Plans and keys for each engine, from requests written on one line.

mod counters;
mod credentials;
mod documents;
mod elasticsearch;
mod keys;
mod others;
mod purging;
mod routes;
mod solr;
mod solr_formats;

use std::time::Duration;

use super::*;
use crate::domain::query::{Key, TextMode, gzip};

fn planner(engine: &str, change: impl FnOnce(&mut Settings)) -> Planner {
    let engine = EngineName::parse(engine).unwrap();
    let mut settings = Settings { engine, body_limit: 4096, json_depth: 8, ..Settings::default() };
    change(&mut settings);
    Planner::new(settings)
}

/// `METHOD TARGET [BODY]`, then each header after a ` | `. A body is JSON unless a header says no.
fn request(line: &str) -> http::Request<Vec<u8>> {
    let mut parts = line.split(" | ");
    let mut words = parts.next().unwrap().splitn(3, ' ');
    let mut builder =
        http::Request::builder().method(words.next().unwrap()).uri(words.next().unwrap());
    for (name, value) in parts.map(|header| header.split_once(": ").unwrap()) {
        builder = builder.header(name, value);
    }
    let mut request = builder.body(words.next().unwrap_or_default().as_bytes().to_vec()).unwrap();
    request.headers_mut().entry("content-type").or_insert("application/json".parse().unwrap());
    request
}

impl Planner {
    fn plan_of(&self, line: &str) -> Plan {
        let request = request(line);
        let plan = self.plan((&request).into(), Payload::Whole(request.body()));
        // Every case here is thus also a test that the memo tells it from those before it.
        assert_eq!(self.plan_again((&request).into(), request.body()), plan, "{line}");
        plan
    }

    #[track_caller]
    fn lookup_of(&self, line: &str) -> Lookup {
        match self.plan_of(line) {
            Plan::Lookup(lookup) => lookup,
            other => panic!("{line}: {other:?}"),
        }
    }

    #[track_caller]
    fn description_of(&self, line: &str) -> Description {
        let request = request(line);
        self.planned((&request).into(), request.body(), &self.lookup_of(line)).describe()
    }

    #[track_caller]
    fn write_of(&self, line: &str) -> Write {
        match self.plan_of(line) {
            Plan::Write(write) => write,
            other => panic!("{line}: {other:?}"),
        }
    }

    /// Requests in one group share a key, and no two groups do.
    #[track_caller]
    fn assert_groups(&self, groups: &[&[&str]]) {
        let mut seen = std::collections::BTreeMap::<Key, &str>::new();
        for group in groups {
            let key = self.lookup_of(group[0]).key;
            assert_eq!(seen.insert(key, group[0]), None, "merged with {}", group[0]);
            group.iter().for_each(|line| assert_eq!(self.lookup_of(line).key, key, "{line}"));
        }
    }

    #[track_caller]
    fn assert_bypasses(&self, rows: &[(&str, Reason)]) {
        rows.iter()
            .for_each(|&(line, why)| assert_eq!(self.plan_of(line), Plan::Bypass(why), "{line}"));
    }

    fn verdict(&self, line: &str, answer: &[u8]) -> Result<(), Reason> {
        let request = request(line);
        self.answers().judge((&request).into(), request.body(), answer, &IndexSettings::default())
    }

    #[track_caller]
    fn assert_verdicts(&self, rows: &[(&str, Result<(), Reason>)]) {
        rows.iter().for_each(|&(body, verdict)| {
            assert_eq!(self.verdict("GET /", body.as_bytes()), verdict, "{body}")
        });
    }
}

fn indexes(names: &[&str]) -> Touches {
    Touches::Indexes(names.iter().map(|name| (*name).to_owned()).collect())
}
