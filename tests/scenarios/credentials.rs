//! Trusting a credential only for as long as the backend does.

use crate::bodies::ELASTICSEARCH;
use crate::support::{Call, Reply, Site};

fn search(site: &Site, target: &str, key: &str) -> Call {
    site.get(target).header("authorization", &format!("ApiKey {key}"))
}

fn refuse(site: &Site, key: &'static str, prefix: &'static str) {
    site.backend.answer(move |seen| {
        let is_refused =
            seen.header("authorization").ends_with(key) && seen.target.starts_with(prefix);
        seen.echo().status(if is_refused { 403 } else { 200 })
    });
}

#[tokio::test]
async fn an_idle_credential_is_checked_once_and_then_has_all_its_entries_back() {
    let site = Site::with(ELASTICSEARCH).await;
    search(&site, "/i/_search?q=a", "ann").await;
    search(&site, "/i/_search?q=b", "ann").await;
    site.leap(60).await;
    search(&site, "/i/_search?q=a", "ann").await.assert_miss();
    search(&site, "/i/_search?q=b", "ann").await.assert_hit();
}

#[tokio::test]
async fn a_credential_in_steady_use_is_checked_in_the_background() {
    let site = Site::with(ELASTICSEARCH).await;
    search(&site, "/i/_search", "ann").await;
    for _ in 0..15 {
        site.leap(10).await;
        search(&site, "/i/_search", "ann").await.assert_hit();
        site.settled().await;
    }
    assert_eq!(site.backend.count(), 6);
}

#[tokio::test]
async fn a_refusal_drops_that_credential_s_entries_and_no_other_s() {
    let site = Site::with(ELASTICSEARCH).await;
    for key in ["ann", "bob"] {
        search(&site, "/i/_search?q=a", key).await;
    }
    refuse(&site, "ann", "/");
    search(&site, "/j/_search?q=b", "ann").await.assert_status(403).assert_detail("refused");
    search(&site, "/i/_search?q=a", "ann").await.assert_status(403);
    search(&site, "/i/_search?q=a", "bob").await.assert_hit();
}

#[tokio::test]
async fn a_refusal_on_a_refresh_drops_them_too() {
    let site = Site::with(ELASTICSEARCH).await;
    site.make_burst(|| search(&site, "/i/_search?q=a", "ann")).await;
    search(&site, "/i/_search?q=b", "ann").await;
    refuse(&site, "ann", "/");
    site.pass(10).await;
    search(&site, "/i/_search?q=b", "ann").await.assert_status(403);
}

#[tokio::test]
async fn being_accepted_for_one_index_says_nothing_about_another() {
    let site = Site::with(ELASTICSEARCH).await;
    search(&site, "/secret/_search", "ann").await;
    refuse(&site, "ann", "/secret");
    site.leap(60).await;
    search(&site, "/open/_search", "ann").await.assert_status(200);
    search(&site, "/secret/_search", "ann").await.assert_status(403);
}

#[tokio::test]
async fn a_credential_that_cannot_be_checked_gets_no_stale_answer() {
    let site = Site::with(ELASTICSEARCH).await;
    search(&site, "/_search", "ann").await;
    site.backend.answer(|_| Reply::text("").status(503));
    site.leap(60).await;
    search(&site, "/_search", "ann").await.assert_status(503);
}

#[tokio::test]
async fn declared_keys_share_results_but_each_must_be_accepted() {
    let site =
        Site::with(&format!("{ELASTICSEARCH}credentials.shared = [['ann', 'bob', 'eve']]")).await;
    refuse(&site, "eve", "/");
    search(&site, "/_search?q=a", "ann").await;
    search(&site, "/_search?q=b", "ann").await;
    search(&site, "/_search?q=a", "bob").await.assert_miss();
    assert_eq!(search(&site, "/_search?q=b", "bob").await.assert_hit().number(), 2);

    let gate = site.backend.hold_next();
    let held = search(&site, "/_search?q=c", "ann").spawn();
    gate.reached().await;
    search(&site, "/_search?q=c", "eve").await.assert_status(403);
    search(&site, "/_search?q=b", "eve").await.assert_status(403);
    gate.release();
    held.await.unwrap().assert_status(200);
    search(&site, "/_search?q=b", "ann").await.assert_hit();
}

#[tokio::test]
async fn a_token_is_not_trusted_past_its_own_end() {
    use base64::Engine;
    let site = Site::with("engine = 'meilisearch'").await;
    let claims = format!(r#"{{"exp":{}}}"#, site.clock.now().0 / 1000 + 10);
    let token =
        format!("e30.{}.c2ln", base64::engine::general_purpose::URL_SAFE_NO_PAD.encode(claims));
    search(&site, "/indexes/i/search", &token).await;
    site.leap(9).await;
    search(&site, "/indexes/i/search", &token).await.assert_hit();
    site.leap(1).await;
    search(&site, "/indexes/i/search", &token).await.assert_miss();
}

#[tokio::test]
async fn no_admin_page_shows_a_credential() {
    let site = Site::start().await;
    site.make_burst(|| site.get("/s?q=a&api_key=hush").header("cookie", "s=hush")).await;
    for page in ["/stats", "/bursts", "/top"] {
        let text = site.admin("GET", page).await.text();
        assert!(!text.contains("hush") && (page == "/stats" || text.contains("/s?q=a")), "{text}");
    }
}

#[tokio::test]
async fn an_answer_that_quotes_a_key_is_not_shared_with_the_others_of_its_group() {
    let [ann, bob] = ["ann-ann-ann-ann", "bob-bob-bob-bob"];
    let site = Site::with(&format!("credentials.shared = [['{ann}', '{bob}']]")).await;
    site.backend.answer(|seen| Reply::text(seen.header("authorization").to_owned()));
    for key in [ann, bob, ann, bob] {
        assert!(search(&site, "/s?q=a", key).await.assert_detail("private").text().ends_with(key));
    }
}

#[tokio::test]
async fn a_slow_answer_from_before_a_refusal_earns_no_trust() {
    let site = Site::with(ELASTICSEARCH).await;
    let gate = site.backend.hold_next();
    let slow = search(&site, "/_search?q=a", "ann").spawn();
    gate.reached().await;
    refuse(&site, "ann", "/");
    search(&site, "/_search?q=b", "ann").await.assert_status(403);
    gate.release();
    slow.await.unwrap().assert_status(200);
    search(&site, "/_search?q=a", "ann").await.assert_status(403);
}

#[tokio::test]
async fn a_refusal_of_a_search_that_said_no_store_counts_too() {
    let site = Site::with(ELASTICSEARCH).await;
    search(&site, "/_search", "ann").await;
    refuse(&site, "ann", "/");
    search(&site, "/_search", "ann").header("cache-control", "no-store").await.assert_status(403);
    search(&site, "/_search", "ann").await.assert_status(403);
}

#[tokio::test]
async fn each_key_of_a_group_is_renewed_although_another_s_renewal_is_under_way() {
    let site = Site::with(&format!("{ELASTICSEARCH}credentials.shared = [['ann', 'bob']]")).await;
    let both =
        async || [search(&site, "/_search", "ann").await, search(&site, "/_search", "bob").await];
    both().await;
    site.leap(40).await;
    let gate = site.backend.hold_next();
    both().await;
    gate.release();
    site.settled().await;
    site.leap(25).await;
    both().await.into_iter().for_each(|answer| _ = answer.assert_hit());
}

#[tokio::test]
async fn a_token_that_an_answer_hands_out_reaches_no_other_client() {
    let site = Site::with("[[routes]]\npath = '/open'\ncache_anonymous = true").await;
    site.backend.say(&[("woocommerce-session", "new"), ("surrogate-key", "teas")]);
    for _ in 0..2 {
        let answer = site.get("/s?q=a").await.assert_detail("set-cookie");
        assert_eq!(answer.header("woocommerce-session"), "new");
    }
    assert_eq!(site.get("/open?q=a").await.header("woocommerce-session"), "new");
    assert_eq!(site.get("/open?q=a").await.assert_hit().header("woocommerce-session"), "");

    let own = || site.get("/s?q=a").header("woocommerce-session", "new");
    own().await.assert_miss();
    assert_eq!(own().await.assert_hit().header("woocommerce-session"), "new");
}

#[tokio::test]
async fn a_request_after_a_revocation_gets_nothing_from_a_fetch_before_it() {
    let site = Site::with(ELASTICSEARCH).await;
    let gate = site.backend.hold_next();
    let early = search(&site, "/_search", "ann").spawn();
    gate.reached().await;
    site.call("DELETE", "/_security/api_key").await.assert_status(200);
    refuse(&site, "ann", "/");
    let late = search(&site, "/_search", "ann").spawn();
    site.waiting(1).await;
    gate.release();
    early.await.unwrap().assert_status(200);
    late.await.unwrap().assert_status(403);
}

#[tokio::test]
async fn even_a_short_key_that_a_header_repeats_reaches_no_other_of_its_group() {
    let site = Site::with("credentials.shared = [['ann', 'bob']]").await;
    site.backend.answer(|seen| seen.echo().header("x-api-key", seen.header("x-api-key")));
    for key in ["ann", "bob", "ann", "bob"] {
        assert_eq!(site.get("/s?q=a").header("x-api-key", key).await.header("x-api-key"), key);
    }
}
