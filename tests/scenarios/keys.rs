//! Which requests share an answer, and which never do.

use crate::support::Site;

#[tokio::test]
async fn respellings_share_an_entry_and_different_meanings_do_not() {
    let site = Site::with(crate::support::PLAIN).await;
    site.get("/search?q=Red+Shoes&page=1").await.assert_miss();
    site.get("/search?page=1&q=red%20%20shoes&utm_source=x").await.assert_hit();

    for target in ["/search?q=a+OR+b", "/search?q=a+or+b", "/search?s=z&s=a", "/search?s=a&s=z"] {
        assert_eq!(site.get(target).await.assert_miss().json()["target"], target);
    }
}

#[tokio::test]
async fn vary_keeps_one_entry_for_each_value_and_none_for_a_star() {
    let site = Site::start().await;
    site.backend.say(&[("vary", "X-Shop")]);
    let from = |shop| site.get("/s?q=a").header("x-shop", shop);
    assert_eq!(from("a").await.assert_miss().number(), 1);
    assert_eq!(from("b").await.assert_miss().number(), 2);
    assert_eq!(
        [from("a").await.assert_hit().number(), from("b").await.assert_hit().number()],
        [1, 2]
    );
    site.get("/s?q=a").await.assert_miss();

    site.backend.say(&[("vary", "*")]);
    site.get("/s?q=b").await.assert_detail("vary-star");
    site.get("/s?q=b").await.assert_miss();
}

#[tokio::test]
async fn each_credential_has_its_own_answer_and_no_credential_is_refused() {
    let site = Site::start().await;
    site.backend.answer(|seen| {
        seen.echo().status(if seen.header("authorization").is_empty() { 401 } else { 200 })
    });
    let with = |key| site.get("/s?q=a").header("authorization", key);
    assert_eq!([with("A").await.number(), with("B").await.number()], [1, 2]);
    site.get("/s?q=a").await.assert_status(401);
    assert_eq!(with("A").await.assert_hit().number(), 1);
}

#[tokio::test]
async fn cookies_keep_users_apart_and_the_stats_show_their_cost() {
    let site = Site::start().await;
    let with = |cookies| site.get("/s?q=a").header("cookie", cookies);
    with("user=ann; _ga=1").await.assert_miss();
    with("_ga=2; user=ann").await.assert_hit();
    with("user=bob").await.assert_miss();
    assert_eq!(site.stats().await["cookie_misses"], 1);

    site.backend.say(&[("set-cookie", "user=new")]);
    site.get("/s?q=a").await.assert_miss().assert_detail("set-cookie");
}

#[tokio::test]
async fn a_reflected_origin_never_reaches_another() {
    let site = Site::start().await;
    site.backend
        .answer(|seen| seen.echo().header("access-control-allow-origin", seen.header("origin")));
    for _ in 0..2 {
        for origin in ["https://a", "https://b"] {
            let answer = site.get("/s?q=a").header("origin", origin).await;
            assert_eq!(answer.header("access-control-allow-origin"), origin);
        }
        assert_eq!(site.get("/s?q=a").await.header("access-control-allow-origin"), "");
    }
    assert_eq!(site.backend.count(), 3);
}

#[tokio::test]
async fn no_forwarding_header_shapes_an_answer_that_others_get() {
    let site = Site::start().await;
    site.backend.answer(|seen| crate::support::Reply::text(format!("{:?}", seen.headers)));
    let headers = [
        ("host", "evil"),
        ("x-forwarded-host", "evil"),
        ("x-original-url", "/evil"),
        ("x-real-ip", "evil"),
        ("forwarded", "host=evil"),
        ("forwarded", "for=evil"),
    ];
    for (number, (name, value)) in headers.into_iter().enumerate() {
        let target = format!("/s?q={number}");
        site.get(&target).header(name, value).await;
        assert!(!site.get(&target).await.text().contains("evil"), "{name}");
    }
}

#[tokio::test]
async fn connection_cannot_keep_a_keyed_header_from_the_backend() {
    let site = Site::start().await;
    let from_shop = || site.get("/s?q=a").header("origin", "https://shop");
    from_shop().header("connection", "origin").await;
    from_shop().await.assert_miss();
}

#[tokio::test]
async fn a_preserved_host_is_forwarded_and_keyed() {
    let site = Site::with("upstream.preserve_host = true").await;
    for host in ["a.example", "b.example"] {
        site.get("/s?q=a").header("host", host).await.assert_miss();
        assert_eq!(site.backend.last().header("host"), host);
    }
}

#[tokio::test]
async fn a_route_sets_its_text_its_ignores_and_its_lifetime_or_bypasses() {
    let site = Site::with(
        "stale.while_revalidate = '0s'
         normalize.text = 'plain'
         [[routes]]
         path = '/find'
         text_params = ['what']
         ignore_params = ['ref']
         ignore_cookies = ['theme']
         dynamic_ttl = '9s'
         [[routes]]
         path = '/live/*'
         bypass = true",
    )
    .await;
    site.get("/live/now?q=a").await.assert_bypass("route");
    site.get("/find?what=Tea&ref=1").await.assert_miss();
    site.pass(8).await;
    site.get("/find?what=tea").header("cookie", "theme=dark").await.assert_hit();
    site.pass(1).await;
    site.get("/find?what=tea").await.assert_miss();
}

#[tokio::test]
async fn a_redirect_to_another_spelling_is_not_served_to_that_spelling() {
    let site = Site::start().await;
    site.backend.answer(|seen| match &*seen.target {
        "/s?q=tea" => seen.echo(),
        _ => seen
            .echo()
            .status(301)
            .header("location", "/s?q=tea")
            .header("cache-control", "max-age=60"),
    });
    site.get("/s?q=Tea").await.assert_status(301).assert_detail("status");
    site.get("/s?q=tea").await.assert_status(200);
}
