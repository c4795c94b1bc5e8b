//! How many real answers a GiB of resident memory holds, and what a hit on a cold one costs.
//!
//! An origin plays Typesense's answers back, each under many keys. Neither cache shares bytes
//! between entries, so that only saves the engine's time.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::time::Duration;

use super::typesense::{self, SEARCH};
use crate::load::{Load, admin};
use crate::origin::Origin;
use crate::servers::Server;
use crate::speed::{compare, rafaga};

/// Nothing is refreshed, so each request that the origin sees is a miss.
const SETTINGS: &str =
    "--engine typesense --memory 64MiB --set dynamic.ttl=1h --set burst.refresh=1h";
const GZIP: &str = "Accept-Encoding: gzip\r\n";
/// On sixteen connections that makes about 2,500 misses a second, as a fast engine would.
const ENGINE_TIME: Duration = Duration::from_millis(5);
const BATCH: u64 = 1000;
/// Half as many again as rafaga has room for. Varnish is given room for all.
const BATCHES: u64 = 60;
const HOT_KEYS: u64 = 500;
/// Many times what stays ready to send.
const COLD_KEYS: u64 = 20_000;

fn searches(word: &str, headers: &str, keys: u64) -> Load {
    let headers = format!("X-Typesense-Api-Key: a-search-only-key-of-32-letters-\r\n{headers}");
    Load::get(&format!("{SEARCH}&q={word}+#"), &headers, keys)
}

pub fn density(_origin: &Origin) {
    let Some(answers) = typesense::answers() else {
        return println!("\nLeft out density: TYPESENSE_URL names no scratch Typesense server");
    };
    let mean = answers.iter().map(|answer| answer.len()).sum::<usize>() / answers.len();
    let origin = Origin::with(ENGINE_TIME, move |uri| {
        let hash = BuildHasherDefault::<DefaultHasher>::default().hash_one(uri.query());
        answers[hash as usize % answers.len()].clone()
    });
    println!("\nTypesense answers of {mean} bytes on average, held in a GiB");
    println!("{:<22} {:>10} {:>10} {:>6}", "clients", "rafaga", "Varnish", "ratio");
    let [_, full] = [("with gzip", GZIP), ("without gzip", "")].map(|(clients, headers)| {
        let server = rafaga(&origin, "rafaga", "0", &Vec::from_iter(SETTINGS.split(' ')));
        let ours = held_in_a_gib(&server, &origin, headers, |_| entries(&server));
        let varnish = Server::varnish(origin.address, headers == GZIP);
        let theirs = held_in_a_gib(&varnish, &origin, headers, |offered| offered);
        println!("{clients:<22} {ours:>10.0} {theirs:>10.0} {:>6.2}", ours / theirs);
        server
    });
    cold_hits(&full, &origin);
}

fn entries(server: &Server) -> u64 {
    let stats = admin(server, "/stats", "");
    let tiers = ["static", "burst", "dynamic"].into_iter();
    tiers.map(|tier| stats["tiers"][tier]["entries"].as_u64().unwrap()).sum()
}

/// By the growth of resident memory, while each query is asked for twice.
fn held_in_a_gib(
    server: &Server,
    origin: &Origin,
    headers: &str,
    held: impl Fn(u64) -> u64,
) -> f64 {
    let warming = 100;
    searches("first", headers, warming).fill(server);
    let before = server.memory();
    for batch in 0..BATCHES {
        let load = searches(&batch.to_string(), headers, BATCH);
        load.fill(server);
        assert_eq!(misses(&load, server, origin), 0, "{} does not keep them", server.name);
    }
    let added = held(warming + BATCHES * BATCH) - warming;
    added as f64 * f64::from(1 << 30) / (server.memory() - before)
}

fn misses(load: &Load, server: &Server, origin: &Origin) -> u64 {
    let before = origin.requests();
    load.fill(server);
    origin.requests() - before
}

/// In a full cache. The cold keys' time includes that of warming some of them, and cooling others.
fn cold_hits(full: &Server, origin: &Origin) {
    let (hot, cold) = (searches("hot", "", HOT_KEYS), searches("cold", "", COLD_KEYS));
    let mut passes = (0..10).map(|_| misses(&cold, full, origin) + misses(&hot, full, origin));
    assert!(passes.any(|missed| missed == 0), "the cold keys never come to fit");
    let runs = [(full, &hot), (full, &cold), (full, &searches("cold", GZIP, COLD_KEYS))];
    let title = "Hits in a full cache: on hot keys, on cold keys, and on cold keys with gzip";
    compare(title, origin, &runs, true);
}
