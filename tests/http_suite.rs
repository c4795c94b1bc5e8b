//! Mark Nottingham's public HTTP caching tests, against the binary on its default settings.

#![allow(clippy::unwrap_used, reason = "a panic is how a test fails")]

mod support;

use std::collections::HashMap;
use std::net::{TcpListener, TcpStream};
use std::process::Stdio;

use serde::Deserialize;
use serde_json::Value;
use support::{Rafaga, until};
use tokio::process::Command;

/// The suite's origin names no host when it listens, which would open it to the network.
const ON_LOOPBACK: &str = "data:text/javascript,import {Server} from 'node:net';\
    const open = Server.prototype.listen;\
    Server.prototype.listen = function (port) { return open.call(this, +port, '127.0.0.1') }";
const LIST_TESTS: &str = "import('./tests/index.mjs').then(m => console.log(JSON.stringify(m.default.flatMap(s => s.tests))))";

#[derive(Deserialize)]
struct Test {
    id: String,
    kind: Option<String>,
    #[serde(default)]
    browser_only: bool,
    #[serde(default)]
    depends_on: Vec<String>,
}

fn node() -> Command {
    let folder =
        std::env::var("HTTP_CACHE_TESTS").expect("set HTTP_CACHE_TESTS to the package's folder");
    let mut node = Command::new("node");
    node.current_dir(folder).arg("--no-warnings").kill_on_drop(true);
    node
}

async fn json_from<T: serde::de::DeserializeOwned>(command: &mut Command) -> T {
    let output =
        tokio::time::timeout(10 * support::PATIENCE, command.output()).await.unwrap().unwrap();
    serde_json::from_slice(&output.stdout).unwrap_or_else(|error| panic!("{error}: {output:?}"))
}

/// A test counts only if those that it depends on pass too.
fn passes(id: &str, tests: &[Test], results: &HashMap<String, Value>) -> bool {
    let needs = tests.iter().filter(|test| test.id == id).flat_map(|test| &test.depends_on);
    results.get(id) == Some(&Value::Bool(true)) && { needs }.all(|id| passes(id, tests, results))
}

#[tokio::test]
#[ignore = "needs Node.js and the http-cache-tests package; .ci/run installs them"]
async fn the_score_meets_its_floor_and_the_manual_explains_each_failure() {
    let origin = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    let pid_file = tempfile::NamedTempFile::new().unwrap();
    let _origin = node()
        .args(["--import", ON_LOOPBACK, "server/server.mjs"])
        .envs([("npm_config_protocol", "http"), ("npm_config_port", &origin.port().to_string())])
        .env("npm_config_pidfile", pid_file.path())
        .stdout(Stdio::null())
        .spawn()
        .unwrap();
    until(|| TcpStream::connect(origin).is_ok()).await;
    let rafaga = Rafaga::serve(&format!("http://{origin}"), &[]);

    let tests: Vec<Test> = json_from(node().args(["-e", LIST_TESTS])).await;
    let settings = [("npm_config_base", rafaga.url()), ("npm_package_config_id", "")];
    let results = json_from(node().arg("cli.mjs").envs(settings)).await;

    let manual = include_str!("../docs/http.md");
    let mut unexplained = Vec::new();
    let mut scores = Vec::new();
    for (kind, floor) in [("required", 140), ("optimal", 68)] {
        let own = tests.iter().filter(|test| {
            !test.browser_only && test.kind.as_deref().unwrap_or("required") == kind
        });
        let (passed, failed): (Vec<_>, Vec<_>) =
            own.partition(|test| passes(&test.id, &tests, &results));
        println!("{kind}: {} of {}", passed.len(), passed.len() + failed.len());
        scores.push(passed.len() >= floor);
        let failed = failed.into_iter().filter(|test| !manual.contains(&format!("`{}`", test.id)));
        unexplained.extend(
            failed.map(|test| format!("{} ({kind}): {:?}", test.id, results.get(&test.id))),
        );
    }
    assert!(unexplained.is_empty(), "docs/http.md does not explain:\n{}", unexplained.join("\n"));
    assert_eq!(scores, [true, true]);
}
