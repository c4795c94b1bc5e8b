//! The binary, as a shell sees it.

use crate::support::{Backend, Rafaga};

#[tokio::test(flavor = "multi_thread")]
async fn serve_needs_only_an_upstream_and_the_admin_commands_talk_to_it() {
    let backend = Backend::start().await;
    let rafaga = Rafaga::serve(&backend.url(), &[]);
    rafaga.get("/search?q=tea").await.assert_miss();
    rafaga.get("/search?q=Tea").await.assert_hit();

    let ask =
        |args: &[&str]| Rafaga::run(&[args, &["--admin", rafaga.admin_url()]].concat()).success();
    let stats = ask(&["stats"]);
    assert!(stats.contains("hit ratio  50.0%") && stats.contains(" is up\n"), "{stats}");
    assert!(ask(&["explain", "/search?q=TEA"]).contains("/search?q=tea"));
    assert_eq!(ask(&["purge", "--target", "/search?q=tea"]), "purged 1 entry\n");
    rafaga.get("/search?q=tea").await.assert_miss();
}

#[test]
fn wrong_usage_and_settings_exit_with_2_and_other_failures_with_1() {
    let taken = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let taken = taken.local_addr().unwrap().to_string();
    let serve = ["serve", "--upstream", "http://127.0.0.1:1", "--admin", "127.0.0.1:0"];
    for (args, code, words) in [
        (&["serve"][..], 2, "--upstream"),
        (&["purge"], 2, "--all"),
        (&["check", "--upstream", "localhost:9200"], 2, "is not a URL"),
        (&["check", "--config", "missing.toml"], 2, "cannot read missing.toml"),
        (&["check", "--set", "static.preload=missing"], 2, "static.preload: cannot read missing"),
        (&[&serve[..], &["--listen", &taken]].concat(), 1, "cannot listen"),
    ] {
        let run = Rafaga::run(args);
        assert!(run.code == code && run.stderr.contains(words), "{args:?}: {run:?}");
    }
}

#[test]
fn every_shipped_settings_file_is_valid() {
    let files = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/config")).unwrap();
    let files = files
        .map(|file| file.unwrap().path())
        .filter(|path| path.extension().is_some_and(|e| e == "toml"));
    let checked =
        files.map(|path| Rafaga::run(&["check", "--config", path.to_str().unwrap()]).success());
    assert!(checked.filter(|listing| listing.contains("[upstream]")).count() >= 6);
}

#[cfg(feature = "demo")]
#[tokio::test]
async fn the_demo_searches_a_corpus_through_the_proxy() {
    let corpus = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&corpus, "Green tea from Uji\nBlack coffee\n").unwrap();
    let demo = Rafaga::start(&[
        "demo",
        "--listen",
        "0",
        "--admin",
        "0",
        "--corpus",
        corpus.path().to_str().unwrap(),
    ]);
    demo.get("/search?q=UJI&per_page=3").await.assert_miss();
    assert_eq!(demo.get("/search?q=uji&per_page=3").await.assert_hit().json()["total"], 1);
}
