//! rafaga beside nginx, Varnish and HAProxy, on loopback: `cargo bench --bench peers [WORK...]`.
//!
//! The server under test has core 0; wrk and the origin share core 1. Linux only.

#![allow(clippy::print_stdout, clippy::unwrap_used, reason = "a benchmark prints, or fails loudly")]

mod bare;
mod load;
mod origin;
mod servers;
mod size;
mod speed;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

type Work = fn(&origin::Origin);

const WORKS: [(&str, Work); 10] = [
    ("browser", speed::browser_hits),
    ("get", speed::get_hits),
    ("connect", speed::new_connections),
    ("tls", speed::tls_hits),
    ("post", speed::post_hits),
    ("miss", speed::misses),
    ("threads", speed::one_hot_key),
    ("fleet", speed::fleet_hits),
    ("million", size::million),
    ("density", size::density),
];

fn main() {
    let args: Vec<_> = std::env::args().skip(1).collect();
    if let [flag, address] = &args[..]
        && flag == bare::FLAG
    {
        return bare::serve(address);
    }
    // `cargo test --all-targets` runs this too, without the flag.
    if !args.iter().any(|arg| arg == "--bench") {
        return;
    }
    let chosen: Vec<_> = args.iter().filter(|arg| !arg.starts_with('-')).collect();
    let names = WORKS.map(|(name, _)| name);
    assert!(chosen.iter().all(|name| names.contains(&name.as_str())), "the works are {names:?}");

    servers::run("taskset", &["-a", "-p", "-c", "1", &std::process::id().to_string()]);
    let origin = origin::Origin::start();
    for (name, work) in WORKS {
        if chosen.is_empty() || chosen.iter().any(|chosen| *chosen == name) {
            work(&origin);
        }
    }
}
