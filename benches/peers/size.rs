//! Large caches: their speed, their pauses, and what an entry costs.

mod density;
mod typesense;

pub use density::density;

use crate::load::{Load, admin};
use crate::origin::{Origin, SMALL};
use crate::speed::{compare, rafaga};

const MILLION: u64 = 1_000_000;

pub fn million(origin: &Origin) {
    let load = |keys| Load::get("/small?q=#", "", keys);
    let settings = |memory| ["--memory", memory, "--set", "dynamic.ttl=1h"];
    let (small, large) = (
        rafaga(origin, "100,000 entries", "0", &settings("120MiB")),
        rafaga(origin, "1,000,000 entries", "0", &settings("1200MiB")),
    );
    let empty = large.memory();
    load(MILLION / 10).fill(&small);
    load(MILLION).fill(&large);
    let resident = (large.memory() - empty) / MILLION as f64;
    let counted = admin(&large, "/stats", "")["memory"]["used"].as_f64().unwrap() / MILLION as f64;
    compare(
        "Hits on any of the entries",
        origin,
        &[(&small, &load(MILLION / 10)), (&large, &load(MILLION))],
        true,
    );
    println!("\nBytes an entry beyond its body, with headers, target and popularity table");
    println!(
        "resident {:.0}, counted in the budget {:.0} and the table",
        resident - SMALL as f64,
        counted - SMALL as f64
    );
    drop((small, large));
    pauses(origin);
}

/// With two connections a request seldom queues, so the longest one shows the longest pause.
fn pauses(origin: &Origin) {
    let args = [
        "--memory",
        "1200MiB",
        "--state-dir",
        "FOLDER",
        "--set",
        "dynamic.ttl=1h",
        "--set",
        "state.interval=1h",
    ];
    let server = rafaga(origin, "rafaga", "0", &args);
    Load::get("/small?q=#", "", MILLION).fill(&server);
    let mut load = Load::get("/small?q=#", "", MILLION);
    load.connections = 2;
    println!("\nThe longest request in 8 s, with a million entries");
    for (during, path, body) in [
        ("selection alone", "/stats", ""),
        ("a save", "/save", "{}"),
        ("a purge by term", "/purge", r#"{"term":"000000000007"}"#),
        ("a purge of all", "/purge", r#"{"all":true}"#),
    ] {
        std::thread::scope(|scope| {
            let round = scope.spawn(|| load.run(&server, 8));
            std::thread::sleep(std::time::Duration::from_millis(500));
            let began = std::time::Instant::now();
            admin(&server, path, body);
            let took = began.elapsed().as_secs_f64();
            println!(
                "{during:<22} {:>6.1} ms (it took {took:.1} s)",
                round.join().unwrap().longest_millis
            );
        });
    }
}
