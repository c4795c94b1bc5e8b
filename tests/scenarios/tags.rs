//! Purges by `Surrogate-Key`.

use serde_json::json;

use crate::support::{Backend, Rafaga, Site};

/// Each search for a number is tagged with it, in the given layout.
fn tag(backend: &Backend, layout: &'static str) {
    backend.answer(move |seen| {
        let number = seen.target.trim_start_matches("/s?q=");
        seen.echo().header("surrogate-key", &layout.replace('N', number))
    });
}

#[tokio::test]
async fn tags_are_parted_by_spaces_or_commas() {
    for layout in ["shop item-N new", "shop, item-N, new", "shop,item-N,new"] {
        let site = Site::start().await;
        tag(&site.backend, layout);
        site.get("/s?q=1").await;
        site.get("/s?q=12").await;
        assert_eq!(site.purge(r#"{"tag":"item-1"}"#).await, 1, "{layout}");
        site.get("/s?q=1").await.assert_miss();
        site.get("/s?q=12").await.assert_hit();
    }
}

#[tokio::test]
async fn a_tag_with_a_comma_in_it_is_still_found() {
    let site = Site::start().await;
    tag(&site.backend, "shop at-N,5");
    site.get("/s?q=1").await;
    assert_eq!(site.purge(r#"{"tag":"at-1,5"}"#).await, 1);
}

#[tokio::test]
async fn many_tags_go_in_one_purge_and_into_the_journal_one_by_one() {
    let site = Site::with("state.dir = 'state'").await;
    tag(&site.backend, "shop, item-N");
    for number in 1..=3 {
        site.get(&format!("/s?q={number}")).await;
    }
    site.admin("POST", "/save").await.assert_status(200);
    assert_eq!(site.purge(r#"{"tags":["item-1","item-3","item-9"]}"#).await, 2);
    site.get("/s?q=2").await.assert_hit();

    let files = std::fs::read_dir(site.path("state")).unwrap().map(|file| file.unwrap().path());
    let journals = files.filter(|path| path.to_string_lossy().contains("journal-"));
    let journal: String = journals.map(|path| std::fs::read_to_string(path).unwrap()).collect();
    for tag in ["item-1", "item-3", "item-9"] {
        let event = json!({ "purge": { "selector": { "tag": tag }, "soft": false } });
        assert!(journal.contains(&event.to_string()), "{journal}");
    }
}

#[tokio::test]
async fn a_bad_list_of_tags_is_refused_whole() {
    let site = Site::start().await;
    tag(&site.backend, "shop");
    site.get("/s?q=1").await;
    for (what, cause) in [
        (json!({ "tags": [] }), "1 to 256 tags"),
        (json!({ "tags": vec!["shop"; 257] }), "this has 257"),
        (json!({ "tags": ["shop", " "] }), "empty"),
        (json!({ "tags": ["shop"], "tag": "shop" }), "exactly one"),
    ] {
        let refusal = site.admin("POST", "/purge").json(&what.to_string()).await.assert_status(400);
        assert!(refusal.text().contains(cause), "{refusal:?}");
    }
    site.get("/s?q=1").await.assert_hit();
}

#[tokio::test(flavor = "multi_thread")]
async fn the_command_takes_one_tag_or_several() {
    let backend = Backend::start().await;
    tag(&backend, "item-N");
    let rafaga = Rafaga::serve(&backend.url(), &[]);
    for number in 1..=4 {
        rafaga.get(&format!("/s?q={number}")).await;
    }
    let purge = |tags: &[&str]| {
        Rafaga::run(&[&["purge", "--admin", rafaga.admin_url()], tags].concat()).success()
    };
    assert_eq!(purge(&["--tag", "item-1"]), "purged 1 entry\n");
    assert_eq!(purge(&["--tag", "item-2", "--tag", "item-3"]), "purged 2 entries\n");
    rafaga.get("/s?q=4").await.assert_hit();
}
