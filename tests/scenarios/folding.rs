//! `normalize.text = "auto"`: spellings share an entry only where the backend has proved to ignore them.

use serde_json::json;

use crate::bodies::ELASTICSEARCH;
use crate::support::{PLAIN, Reply, Seen, Site};

fn text(seen: &Seen) -> &str {
    seen.target.split_once("q=").unwrap().1
}

/// Ignores case but not spaces, and stamps each answer in a way that no name gives away.
fn caseless(seen: &Seen) -> Reply {
    let letters: String =
        text(seen).to_lowercase().chars().map(|c| (c as u8 % 26 + b'a') as char).collect();
    Reply::text(format!("<li>{letters}</li><!-- served in 0.{}s -->", seen.number))
}

async fn ask_in_two_cases(site: &Site, path: &str, queries: usize) {
    for number in 0..queries {
        for word in ["tea", "Tea"] {
            site.get(&format!("{path}?q={word}{number}")).await;
            site.settled().await;
        }
    }
}

/// Whether a new query is a hit in its second spelling.
async fn shares(site: &Site, first: &str, second: &str) -> bool {
    site.get(first).await.assert_miss();
    let is_hit = site.get(second).await.header("x-cache") == "HIT";
    site.settled().await;
    is_hit
}

#[tokio::test]
async fn a_path_earns_the_folding_that_its_answers_prove_and_no_other() {
    let site = Site::start().await;
    site.backend.answer(caseless);
    ask_in_two_cases(&site, "/s", 58).await;
    assert!(!shares(&site, "/s?q=RAM", "/s?q=Ram").await);
    ask_in_two_cases(&site, "/s", 59).await;
    assert!(shares(&site, "/s?q=ROM", "/s?q=Rom").await);
    assert!(!shares(&site, "/other?q=ROM", "/other?q=Rom").await);

    let told = site.admin("POST", "/explain").json(r#"{"target":"/s?q=rOM"}"#).await.json();
    assert!(told["folding"].as_str().unwrap().starts_with("this path folds case: "), "{told}");
    let paths = site.admin("GET", "/folding").await.json();
    assert_eq!(
        ["path", "case", "spacing"].map(|name| &paths["folding"][1][name]),
        [&json!("/s"), &json!(true), &json!(false)]
    );
    assert!(!shares(&site, "/s?q=a+NEAR+b", "/s?q=a+near+b").await);
    assert!(!shares(&site, "/s?q=a+b", "/s?q=a++b").await);
}

#[tokio::test]
async fn an_echo_an_answer_that_all_queries_share_or_one_difference_earns_nothing() {
    let echo: fn(&Seen) -> Reply = |seen| Reply::json(&json!({ "query": text(seen) }));
    let nothing: fn(&Seen) -> Reply = |_| Reply::text("no results");
    let once: fn(&Seen) -> Reply =
        |seen| if text(seen) == "Tea7" { Reply::text("other") } else { caseless(seen) };
    for answer in [echo, nothing, once] {
        let site = Site::start().await;
        site.backend.answer(answer);
        ask_in_two_cases(&site, "/s", 70).await;
        assert!(!shares(&site, "/s?q=RAM", "/s?q=Ram").await);
    }
}

#[tokio::test]
async fn a_change_of_data_between_two_spellings_is_no_difference() {
    let site = Site::start().await;
    site.backend.answer(|_| Reply::text("old"));
    site.get("/s?q=news").await;
    site.leap(10).await;
    site.backend.answer(caseless);
    site.get("/s?q=News").await;
    site.settled().await;
    ask_in_two_cases(&site, "/s", 60).await;
    assert!(shares(&site, "/s?q=RAM", "/s?q=Ram").await);
}

#[tokio::test]
async fn one_difference_in_a_sample_ends_the_folding_and_drops_what_it_made() {
    let site = Site::start().await;
    site.backend.answer(|seen| {
        if text(seen).eq_ignore_ascii_case("ram") {
            Reply::text(text(seen).to_owned())
        } else {
            caseless(seen)
        }
    });
    ask_in_two_cases(&site, "/s", 60).await;
    site.get("/s?q=Coffee").await;
    site.get("/s?q=RAM").await;
    let mut wrong = 0;
    while site.get("/s?q=Ram").await.text() != "Ram" {
        site.settled().await;
        wrong += 1;
        assert!(wrong < 300, "no sample was drawn");
    }
    assert_eq!(site.get("/s?q=ram").await.assert_miss().text(), "ram");
    site.get("/s?q=coffee").await.assert_miss();
    site.get("/s?q=tea1").await.assert_hit();
}

#[tokio::test]
async fn what_plain_folded_is_not_served_under_auto_and_a_purge_takes_every_spelling() {
    let site = Site::with(PLAIN).await;
    site.get("/s?q=RAM").await;
    site.get("/s?q=rom").await;
    site.reload("").await.assert_status(200);
    site.get("/s?q=rom").await.assert_hit();
    site.get("/s?q=ram").await.assert_miss();
    site.get("/s?q=Ram").await.assert_miss();
    assert_eq!(site.purge(r#"{"target":"/s?q=rAM"}"#).await, 2);
}

#[tokio::test]
async fn what_plain_folded_for_an_engine_is_not_served_under_auto_either() {
    let site = Site::with(&format!("{ELASTICSEARCH}{PLAIN}")).await;
    site.get("/_search?q=RAM").await;
    site.get("/_search?q=ram").await.assert_hit();
    site.reload(&format!("{ELASTICSEARCH}normalize.text = 'auto'")).await.assert_status(200);
    site.get("/_search?q=ram").await.assert_miss();
}

#[tokio::test]
async fn a_difference_that_shadow_mode_cannot_look_into_has_the_folding_earned_after_it() {
    let site = Site::with("shadow = true").await;
    site.backend.answer(|seen| match text(seen) {
        "Polish" => Reply::text("a language"),
        text => Reply::text(text.to_lowercase()),
    });
    site.get("/s?q=polish").await;
    site.leap(2).await;
    site.get("/s?q=Polish").await;
    site.settled().await;
    ask_in_two_cases(&site, "/s", 61).await;
    site.reload("").await.assert_status(200);
    assert_eq!(site.get("/s?q=Polish").await.text(), "a language");

    site.purge(r#"{"all":true}"#).await;
    ask_in_two_cases(&site, "/s", 61).await;
    assert!(shares(&site, "/s?q=ROM", "/s?q=Rom").await);
}
