//! State on disk.

use std::path::{Path, PathBuf};

use crate::support::shop::{DOCUMENTS, search};
use crate::support::{Backend, Rafaga, Reply, Site, until};

const SAVING: &str = "state.dir = 'state'\n";

fn files(folder: &Path) -> Vec<PathBuf> {
    std::fs::read_dir(folder).unwrap().map(|file| file.unwrap().path()).collect()
}

#[tokio::test]
async fn a_restart_keeps_answers_their_ages_and_their_tiers_even_with_other_memory() {
    for settings in [SAVING.to_owned(), format!("{SAVING}memory = '8MiB'")] {
        let site = Site::with(SAVING).await;
        for _ in 0..6 {
            site.get("/s?q=favourite").await;
            site.pass(20).await;
        }
        site.get("/s?q=once").await;
        site.make_burst(|| site.get("/s?q=news")).await;

        let site = site.restart(3, &settings).await;
        for (query, tier, age) in
            [("favourite", "static", "135"), ("once", "dynamic", "15"), ("news", "burst", "4")]
        {
            let hit = site.get(&format!("/s?q={query}")).await.assert_hit().assert_detail(tier);
            assert_eq!(hit.header("age"), age);
        }
        site.pass(8).await;
        assert_eq!(site.get("/s?q=news").await.assert_hit().number(), 4, "refreshed ahead again");
    }
}

#[tokio::test]
async fn popularity_outlives_a_restart_without_an_entry() {
    let site = Site::with(SAVING).await;
    for _ in 0..6 {
        site.get("/s?q=favourite").await;
        site.pass(20).await;
    }
    site.purge(r#"{"all":true}"#).await;
    let site = site.restart(0, SAVING).await;
    site.get("/s?q=favourite").await.assert_miss();
    site.get("/s?q=favourite").await.assert_detail("static");
}

#[tokio::test]
async fn no_credential_is_saved_and_its_entries_wait_for_the_backend_s_word() {
    let site = Site::with(SAVING).await;
    site.backend.answer(|seen| {
        Reply::text(if seen.target.contains("quoted") {
            seen.target.clone()
        } else {
            "results".into()
        })
    });
    let search = |site: &Site, query: &str| {
        let call = site.get(&format!("/s?q={query}&api_key=hush-hush-hush"));
        call.header("authorization", "Bearer hush").header("cookie", "s=hush")
    };
    for query in ["a", "b", "quoted"] {
        search(&site, query).await;
    }
    let site = site.restart(0, SAVING).await;
    for file in files(&site.path("state")) {
        assert!(!String::from_utf8_lossy(&std::fs::read(file).unwrap()).contains("hush"));
    }
    search(&site, "a").await.assert_miss();
    search(&site, "b").await.assert_hit();
}

#[tokio::test]
async fn a_compressed_page_for_a_credential_may_quote_it_unseen_and_is_not_saved() {
    let site = Site::with(SAVING).await;
    site.backend.say(&[("cache-control", "max-age=60"), ("content-encoding", "br")]);
    let page = |site: &Site| site.get("/page").header("accept-encoding", "br");
    for cookie in ["id=1", "_ga=1"] {
        page(&site).header("cookie", cookie).await.assert_miss();
        page(&site).header("cookie", cookie).await.assert_hit();
    }
    let site = site.restart(0, SAVING).await;
    page(&site).header("cookie", "id=1").await.assert_miss();
    page(&site).await.assert_hit();
}

#[tokio::test]
async fn other_key_settings_or_another_backend_start_cold_and_a_shorter_lifetime_applies() {
    let other = Backend::start().await;
    let elsewhere = format!("upstream.urls = ['{}']", other.url());
    for change in ["normalize.text = 'exact'", &elsewhere, "dynamic.ttl = '5s'"] {
        let site = Site::with(SAVING).await;
        site.get("/s?q=a").await;
        let site = site.restart(40, &format!("{SAVING}{change}")).await;
        site.get("/s?q=a").await.assert_miss();
    }
}

#[tokio::test]
async fn an_answer_that_outlived_an_ignored_write_comes_back_only_while_writes_are_ignored() {
    let heeding = format!("{SAVING}engine = 'typesense'\n");
    let ignoring = format!("{heeding}writes.action = 'ignore'");
    let site = Site::with(&ignoring).await;
    site.get(&search("tea")).await;
    site.post(DOCUMENTS, "{}").await;
    let site = site.restart(0, &ignoring).await;
    site.get(&search("tea")).await.assert_hit();
    let site = site.restart(0, &heeding).await;
    site.get(&search("tea")).await.assert_miss();
}

#[tokio::test]
async fn a_write_goes_on_settling_across_a_restart() {
    let settings = format!("{SAVING}engine = 'elasticsearch'");
    let site = Site::with(&settings).await;
    site.post("/i/_doc", "{}").await;
    let site = site.restart(0, &settings).await;
    site.get("/i/_search").await.assert_detail("settling");
}

/// A real process that has started from a snapshot of three answers.
async fn saved_process(backend: &Backend, folder: &Path, engine: &str) -> Rafaga {
    let args = ["--state-dir", folder.to_str().unwrap(), "--engine", engine];
    let mut rafaga = Rafaga::serve(&backend.url(), &args);
    for query in ["a", "b", "c"] {
        rafaga.get(&format!("/multi_search?q={query}")).await;
    }
    rafaga.signal("TERM");
    assert_eq!(rafaga.exit_code().await, Some(0));
    Rafaga::serve(&backend.url(), &args)
}

#[tokio::test(flavor = "multi_thread")]
async fn an_acknowledged_purge_or_write_is_in_force_after_kill_9() {
    let backend = Backend::start().await;
    for (is_write, other) in [(false, "HIT"), (true, "MISS")] {
        let folder = tempfile::tempdir().unwrap();
        let rafaga = saved_process(&backend, folder.path(), "typesense").await;
        match is_write {
            true => rafaga.call("DELETE", "/collections/c").await,
            false => rafaga.admin("POST", "/purge").json(r#"{"term":"a"}"#).await,
        };
        drop(rafaga);
        let rafaga = Rafaga::serve(
            &backend.url(),
            &["--state-dir", folder.path().to_str().unwrap(), "--engine", "typesense"],
        );
        rafaga.get("/multi_search?q=a").await.assert_miss();
        assert_eq!(rafaga.get("/multi_search?q=b").await.header("x-cache"), other);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn damage_to_any_file_gives_a_warning_and_right_answers() {
    let backend = Backend::start().await;
    let damages: [fn(&mut Vec<u8>); 3] = [
        |bytes| bytes.truncate(bytes.len() - 5),
        |bytes| *bytes.iter_mut().nth_back(15).unwrap() ^= 1,
        |bytes| bytes.fill(0xff),
    ];
    for (name, damage) in
        ["snapshot", "journal"].into_iter().flat_map(|name| damages.map(|damage| (name, damage)))
    {
        let folder = tempfile::tempdir().unwrap();
        let rafaga = saved_process(&backend, folder.path(), "generic").await;
        rafaga.admin("POST", "/purge").json(r#"{"term":"a"}"#).await;
        drop(rafaga);
        let file = files(folder.path())
            .into_iter()
            .find(|file| file.to_str().unwrap().contains(name))
            .unwrap();
        let mut bytes = std::fs::read(&file).unwrap();
        damage(&mut bytes);
        std::fs::write(file, bytes).unwrap();

        let rafaga =
            Rafaga::serve(&backend.url(), &["--state-dir", folder.path().to_str().unwrap()]);
        until(|| rafaga.stderr().contains("WARN")).await;
        rafaga.get("/multi_search?q=a").await.assert_miss();
        assert_eq!(rafaga.get("/multi_search?q=b").await.json()["target"], "/multi_search?q=b");
    }
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn a_full_disk_keeps_the_last_snapshot_and_the_purges_since() {
    let site = Site::with(SAVING).await;
    site.get("/s?q=a").await;
    site.get("/s?q=b").await;
    assert!(site.server.services.save().await);
    let fill_disk =
        || std::os::unix::fs::symlink("/dev/full", site.path("state/snapshot.part")).unwrap();
    fill_disk();
    assert!(!site.server.services.save().await);
    site.purge(r#"{"term":"a"}"#).await;

    fill_disk();
    let site = site.restart(0, SAVING).await;
    site.get("/s?q=a").await.assert_miss();
    site.get("/s?q=b").await.assert_hit();
}

#[tokio::test(flavor = "multi_thread")]
async fn saves_come_at_their_interval_and_a_folder_has_one_user() {
    let (backend, folder) = (Backend::start().await, tempfile::tempdir().unwrap());
    let (url, dir) = (backend.url(), folder.path().to_str().unwrap());
    let rafaga = Rafaga::serve(&url, &["--state-dir", dir, "--set", "state.interval=20ms"]);
    rafaga.get("/s?q=periodic").await;
    let saved = || std::fs::read(folder.path().join("snapshot")).unwrap_or_default();
    until(|| String::from_utf8_lossy(&saved()).contains("periodic")).await;

    let second = Rafaga::run(&[
        "serve",
        "--upstream",
        &url,
        "--listen",
        "0",
        "--admin",
        "0",
        "--state-dir",
        dir,
    ]);
    assert!(second.code == 1 && second.stderr.contains("another rafaga"), "{second:?}");
}

#[tokio::test(flavor = "multi_thread")]
async fn sigterm_answers_what_is_under_way_and_exits_with_0() {
    let backend = Backend::start().await;
    let mut rafaga = Rafaga::serve(&backend.url(), &[]);
    let gate = backend.hold_next();
    let slow = rafaga.get("/s?q=a").spawn();
    gate.reached().await;
    rafaga.signal("TERM");
    until(|| rafaga.stderr().contains("shutting down")).await;
    rafaga.admin("GET", "/readyz").await.assert_status(503);

    gate.release();
    slow.await.unwrap().assert_status(200);
    assert_eq!(rafaga.exit_code().await, Some(0));
}
