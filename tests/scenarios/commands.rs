//! The binary, as a shell sees it.

use crate::support::{Backend, Rafaga, Wire, until};

#[tokio::test(flavor = "multi_thread")]
async fn serve_needs_only_an_upstream_and_the_admin_commands_talk_to_it() {
    let backend = Backend::start().await;
    let rafaga = Rafaga::serve(&backend.url(), &[]);
    rafaga.get("/search?q=tea").await.assert_miss();
    rafaga.get("/search?q=tea").await.assert_hit();

    let ask =
        |args: &[&str]| Rafaga::run(&[args, &["--admin", rafaga.admin_url()]].concat()).success();
    let stats = ask(&["stats"]);
    assert!(stats.contains("hit ratio  50.0%") && stats.contains(" is up\n"), "{stats}");
    assert!(stats.starts_with("searches   50.0% hits (1 of 2)"), "{stats}");
    assert!(ask(&["advise"]).starts_with("No advice"));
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
        (&["check", "--set", "dynamic.ttl=5M"], 2, "minutes are m"),
        (&["check", "--set", "preserve_host=true"], 2, "mean \"upstream.preserve_host\"?"),
        (&["check", "--set", "audit.share=5"], 2, "must be 0 to 1"),
        (&["check", "--set", "log.access=none"], 2, "unset"),
        (&["check", "--set", "log.access=missing/log"], 2, "log.access: there is no folder"),
        (&["check", "--set", "admin.token=(hidden)"], 2, "in a token's place"),
        (&[&serve[..], &["--listen", &taken]].concat(), 1, "cannot listen"),
    ] {
        let run = Rafaga::run(args);
        assert!(run.code == code && run.stderr.contains(words), "{args:?}: {run:?}");
    }
}

#[test]
fn check_names_the_preload_lines_that_are_not_searches_and_reads_bare_lists() {
    let list = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&list, "# teas\n/s?q=a\n/about\n").unwrap();
    let preload = format!("static.preload={}", list.path().display());
    let run =
        Rafaga::run(&["check", "--set", &preload, "--set", "normalize.ignore_params=[a,f[]]"]);
    assert!(run.stderr.contains("line 3"), "{run:?}");
    assert!(run.success().contains(r#"ignore_params = ["a", "f[]"]"#));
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
    std::fs::write(&corpus, "Green tea from Uji\nCafe\u{301}s of Lisbon\n").unwrap();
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
    assert_eq!(demo.get("/search?q=caf%C3%A9s").await.json()["total"], 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_target_that_cannot_be_parsed_is_explained_in_the_log_and_not_quoted() {
    let backend = Backend::start().await;
    let rafaga = Rafaga::serve(&backend.url(), &[]);
    let mut wire = Wire::connect(rafaga.url()["http://".len()..].parse().unwrap()).await;
    wire.send("GET /s?q=hush 1 HTTP/1.1\r\nhost: a\r\n\r\n").await;
    assert!(wire.rest().await.starts_with("HTTP/1.1 400"));
    until(|| rafaga.stderr().contains("must be percent-encoded")).await;
    assert!(!rafaga.stderr().contains("hush"));
}

#[tokio::test(flavor = "multi_thread")]
async fn advice_becomes_a_file_with_the_settings_that_were_given_and_no_secret() {
    let backend = Backend::start().await;
    let flags = ["--shadow", "--set", "dynamic.ttl=7m", "--set", "admin.token=sesame"];
    let rafaga = Rafaga::serve(&backend.url(), &flags);
    for _ in 0..3 {
        rafaga.call("POST", "/i/_search").json("{}").await;
    }
    let run = Rafaga::run(&["advise", "--toml", "--token=sesame", "--admin", rafaga.admin_url()]);
    assert!(run.stderr.contains("set them again: admin.token"), "{run:?}");
    let (file, toml) = (tempfile::NamedTempFile::new().unwrap(), run.success());
    assert!(!toml.contains("sesame"));

    std::fs::write(&file, toml).unwrap();
    let listing = Rafaga::run(&["check", "--config", file.path().to_str().unwrap()]).success();
    for line in ["engine = \"elasticsearch\"", "ttl = \"7m\"", "shadow = false", &backend.url()] {
        assert!(listing.contains(line), "no {line} in {listing}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_flag_for_shadow_mode_holds_until_the_file_is_changed_to_end_it() {
    let (backend, file) = (Backend::start().await, tempfile::NamedTempFile::new().unwrap());
    let flags = ["--shadow", "--config", file.path().to_str().unwrap()];
    let rafaga = Rafaga::serve(&backend.url(), &flags);
    backend.answer(crate::shadow::results);
    rafaga.get("/?q=a").await;
    rafaga.admin("POST", "/reload").await.assert_status(200);
    rafaga.get("/?q=a").await.assert_detail("shadow");

    std::fs::write(&file, "shadow = false").unwrap();
    rafaga.admin("POST", "/reload").await.assert_status(200);
    rafaga.get("/?q=a").await.assert_hit();
}

#[tokio::test(flavor = "multi_thread")]
async fn a_backend_that_is_down_at_the_start_is_named_before_any_request() {
    // Bound and never listening, so that the port is ours and refuses connections.
    let socket = tokio::net::TcpSocket::new_v4().unwrap();
    socket.bind(([127, 0, 0, 1], 0).into()).unwrap();
    let address = socket.local_addr().unwrap().to_string();
    let rafaga = Rafaga::serve(&format!("http://{address}"), &[]);
    until(|| rafaga.stderr().lines().any(|line| line.contains("WARN") && line.contains(&address)))
        .await;
}
