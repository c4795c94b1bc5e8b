//! CPU for each request, in rounds that take the servers in turn.

use crate::load::{Load, Round};
use crate::origin::Origin;
use crate::servers::Server;

const ROUNDS: usize = 7;
const SECONDS: u64 = 2;
const HOT_KEYS: u64 = 1000;
const SEARCH: &str = "/search?q=red+shoes+#&page=1";

pub fn rafaga(origin: &Origin, name: &str, cores: &str, args: &[&str]) -> Server {
    Server::rafaga(
        name,
        cores,
        &[&["serve", "--upstream", &format!("http://{}", origin.address)], args].concat(),
    )
}

fn median(figures: impl Iterator<Item = f64>) -> f64 {
    let mut figures: Vec<_> = figures.collect();
    figures.sort_by(f64::total_cmp);
    figures[figures.len() / 2]
}

/// Prints medians. The ratio is the median of each round's CPU for a request over the first
/// server's, so that a machine whose speed drifts does not move it.
pub fn compare(title: &str, origin: &Origin, runs: &[(&Server, &Load)], hits: bool) {
    let measure = |&(server, load): &(&Server, &Load)| {
        let before = origin.requests();
        let round = load.run(server, SECONDS);
        // The count includes what any rafaga has refreshed meanwhile.
        let missed = (origin.requests() - before) as f64 / round.requests;
        assert!(
            if hits { missed < 0.02 } else { missed > 0.99 },
            "{} missed {missed}",
            server.name
        );
        (round, missed)
    };
    let rounds: Vec<(Vec<Round>, Vec<f64>)> =
        (0..=ROUNDS).map(|_| runs.iter().map(measure).unzip()).collect();
    println!(
        "\n{title}\n{:<22} {:>10} {:>8} {:>7} {:>7} {:>6} {:>11}",
        "", "requests/s", "CPU µs", "p99 ms", "MiB", "ratio", "most missed"
    );
    for (place, (server, _)) in runs.iter().enumerate() {
        // The first round only warms up.
        let of = |figure: &dyn Fn(&[Round]) -> f64| {
            median(rounds[1..].iter().map(|(round, _)| figure(round)))
        };
        println!(
            "{:<22} {:>10.0} {:>8.2} {:>7.2} {:>7.1} {:>6.2} {:>10.2}%",
            server.name,
            of(&|round| round[place].per_second),
            of(&|round| round[place].cpu_micros),
            of(&|round| round[place].p99_millis),
            server.memory() / f64::from(1 << 20),
            of(&|round| round[place].cpu_micros / round[0].cpu_micros),
            100.0 * rounds.iter().map(|(_, missed)| missed[place]).fold(0.0, f64::max),
        );
    }
}

fn compare_hits(title: &str, origin: &Origin, servers: &[Server], load: &Load) {
    servers.iter().for_each(|server| load.fill(server));
    compare(title, origin, &servers.iter().map(|server| (server, load)).collect::<Vec<_>>(), true);
}

pub fn get_hits(origin: &Origin) {
    let servers = [
        rafaga(origin, "rafaga", "0", &[]),
        Server::nginx(origin.address, false, None),
        Server::varnish(origin.address, false),
        Server::haproxy(origin.address),
        Server::bare_hyper(),
    ];
    let load = Load::get(SEARCH, "", HOT_KEYS);
    compare_hits("GET hits: 1,000 queries, 4 KiB answers", origin, &servers, &load);
}

pub fn browser_hits(origin: &Origin) {
    let servers = [
        rafaga(origin, "rafaga", "0", &[]),
        rafaga(origin, "rafaga, website", "0", &["--engine", "website"]),
        rafaga(origin, "rafaga, no gzip", "0", &[]),
        Server::nginx(origin.address, false, None),
        Server::varnish(origin.address, false),
        Server::haproxy(origin.address),
        Server::bare_hyper(),
    ];
    let title = "Browsers' hits: 12 headers, 50,000 visitors, 1,000 queries, 4 KiB answers";
    let load = Load::browsers(SEARCH, HOT_KEYS);
    // The peers send what the origin sent, so one rafaga is made to do the same.
    let plain = load.without_gzip();
    let load_of = |server: &Server| if server.name.ends_with("no gzip") { &plain } else { &load };
    let runs = servers.each_ref().map(|server| (server, load_of(server)));
    runs.iter().for_each(|(server, load)| load.fill(server));
    compare(title, origin, &runs, true);
}

pub fn new_connections(origin: &Origin) {
    let servers = [
        rafaga(origin, "rafaga", "0", &[]),
        Server::nginx(origin.address, false, None),
        Server::bare_hyper(),
    ];
    servers.iter().for_each(|server| Load::get(SEARCH, "", HOT_KEYS).fill(server));
    let load = Load::get(SEARCH, "Connection: close\r\n", HOT_KEYS);
    let runs = servers.each_ref().map(|server| (server, &load));
    compare("Hits with a new connection for each", origin, &runs, true);
}

pub fn tls_hits(origin: &Origin) {
    let made = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
    let folder = tempfile::tempdir().unwrap();
    let files = [("cert", made.cert.pem()), ("key", made.signing_key.serialize_pem())];
    let files = files.map(|(name, text)| {
        let path = folder.path().join(name);
        std::fs::write(&path, text).unwrap();
        path.display().to_string()
    });
    let [cert, key] = [format!("tls.cert={}", files[0]), format!("tls.key={}", files[1])];
    let servers = [
        rafaga(origin, "rafaga", "0", &["--set", &cert, "--set", &key]).with_tls(),
        Server::nginx(origin.address, false, Some(&files)).with_tls(),
    ];
    compare_hits("Hits over TLS and HTTP/2", origin, &servers, &Load::get(SEARCH, "", HOT_KEYS));
}

pub fn post_hits(origin: &Origin) {
    let filters =
        (0..12).map(|number| format!(r#"{{"term": {{"attribute_{number}": "value {number}"}}}}"#));
    let facets = (0..6).map(|number| {
        format!(r#""facet_{number}": {{"terms": {{"field": "facet_{number}", "size": 10}}}}"#)
    });
    let [filters, facets] =
        [filters.collect::<Vec<_>>(), facets.collect()].map(|parts| parts.join(", "));
    let text = r#"{"multi_match": {"query": "red shoes #", "fields": ["title^3", "body"]}}"#;
    let body = format!(
        r#"{{"size": 20, "query": {{"bool": {{"must": {text}, "filter": [{filters}]}}}}, "aggs": {{{facets}}}, "sort": ["_score", {{"price": "asc"}}]}}"#
    );
    let servers = [
        rafaga(origin, "rafaga", "0", &["--engine", "elasticsearch"]),
        Server::nginx(origin.address, true, None),
    ];
    let title = format!("POST hits: 1,000 Elasticsearch bodies of {} bytes", body.len());
    compare_hits(&title, origin, &servers, &Load::post("/products/_search", &body, HOT_KEYS));
}

pub fn misses(origin: &Origin) {
    let (ours, nginx) =
        (rafaga(origin, "rafaga", "0", &[]), Server::nginx(origin.address, false, None));
    let load = Load::unique("/search?q=#");
    compare("All misses", origin, &[(&ours, &load), (&nginx, &load)], false);
}

/// Two workers need both cores, which wrk must then share; so one worker is measured both ways.
pub fn one_hot_key(origin: &Origin) {
    let servers = [
        ("1 thread, 2 cores", "0,1", 1),
        ("2 threads, 2 cores", "0,1", 2),
        ("1 thread, own core", "0", 1),
    ];
    let servers = servers.map(|(name, cores, threads)| {
        rafaga(origin, name, cores, &["--set", &format!("threads={threads}")])
    });
    let load = Load::get("/search?q=#", "", 1);
    for server in &servers {
        server.await_until(|server| {
            crate::load::admin(server, "/stats", "")["uptime_seconds"].as_u64() > Some(10)
        });
    }
    compare_hits("One bursting key", origin, &servers, &load);
}

pub fn fleet_hits(origin: &Origin) {
    let redis = Server::redis();
    let url = format!("redis://{}", redis.address);
    let servers =
        [rafaga(origin, "alone", "0", &[]), rafaga(origin, "in a fleet", "0", &["--fleet", &url])];
    compare_hits("Local hits", origin, &servers, &Load::get(SEARCH, "", HOT_KEYS));
}
