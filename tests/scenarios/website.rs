//! `--engine website`, and the route that caches pages for anonymous visitors.

use crate::support::Site;

const WEBSITE: &str = "engine = 'website'\n";

#[tokio::test]
async fn the_host_is_forwarded_and_keyed_and_only_analytics_cookies_are_not() {
    let site = Site::with(WEBSITE).await;
    site.backend.say(&[("vary", "Accept-Language, Cookie")]);
    let ask =
        |host, cookie| site.get("/t?_search=tea").header("host", host).header("cookie", cookie);
    ask("a.example", "_ga=1").await.assert_miss();
    assert_eq!(site.backend.last().header("host"), "a.example");
    assert!(!site.backend.last().headers.contains_key("cookie"));
    assert_eq!(
        ask("a.example", "_ga=2").await.assert_hit().header("vary"),
        "Accept-Language, Cookie"
    );
    ask("b.example", "_ga=2").await.assert_miss();
    ask("a.example", "_ga=2; session=ann").await.assert_miss();
    assert_eq!(site.backend.last().header("cookie"), "session=ann");
    ask("a.example", "_ga=2").header("accept-language", "de").await.assert_miss();
}

#[tokio::test]
async fn an_editor_s_request_outdates_searches_and_an_anonymous_visitor_s_does_not() {
    let named = "credentials.login_cookies = ['logged_in_*']";
    for (settings, method, target, cookie, next) in [
        ("", "POST", "/edit", "session=ann", "MISS"),
        ("", "GET", "/post?action=trash&_wpnonce=1", "session=ann", "MISS"),
        ("", "GET", "/post?action=edit", "session=ann", "HIT"),
        ("", "GET", "/post?_wpnonce=1", "_ga=1", "HIT"),
        ("", "POST", "/contact", "_ga=1; csrftoken=1; wordpress_test_cookie=1", "HIT"),
        (named, "POST", "/cart", "cart=1", "HIT"),
        (named, "POST", "/edit", "cart=1; logged_in_7=ann", "MISS"),
    ] {
        let site = Site::with(&format!("{WEBSITE}{settings}")).await;
        site.get("/?s=tea").await;
        site.backend.answer(|seen| {
            seen.echo().status(if seen.target.contains("s=tea") { 200 } else { 302 })
        });
        site.call(method, target).header("cookie", cookie).await.assert_status(302);
        assert_eq!(site.get("/?s=tea").await.header("x-cache"), next, "{method} {target} {cookie}");
        site.get("/?s=tea").await.assert_hit();
    }
}

#[tokio::test]
async fn a_visitor_s_form_outdates_the_pages_that_were_stored_for_that_visitor() {
    let site = Site::with(&format!("{WEBSITE}credentials.login_cookies = ['user']")).await;
    let search = |cookie| site.get("/?s=tea").header("cookie", cookie);
    search("cart=1").await;
    search("cart=2").await;
    let sorted = || site.get("/?s=tea&sort_key=price").header("cookie", "cart=1");
    sorted().await;
    site.call("POST", "/cart").header("cookie", "_ga=9; cart=1").await;
    search("cart=1").await.assert_miss();
    sorted().await.assert_miss();
    search("cart=2").await.assert_hit();
}

#[tokio::test]
async fn a_route_caches_private_pages_for_anonymous_visitors_and_never_replays_their_cookie() {
    let site = Site::with("[[routes]]\npath = '/open'\ncache_anonymous = true").await;
    site.backend.say(&[
        ("cache-control", "private, no-cache, must-revalidate, max-age=0"),
        ("expires", "Thu, 01 Jan 1970 00:00:00 GMT"),
        ("set-cookie", "a=1"),
        ("set-cookie", "b=2"),
    ]);
    let gate = site.backend.hold_next();
    let leader = site.get("/open?q=a").spawn();
    gate.reached().await;
    let waiter = site.get("/open?q=a").spawn();
    site.waiting(1).await;
    gate.release();
    assert_eq!(leader.await.unwrap().headers.get_all("set-cookie").iter().count(), 2);
    for answer in [waiter.await.unwrap(), site.get("/open?q=a").await.assert_hit()] {
        assert_eq!((answer.number(), answer.header("set-cookie")), (1, ""));
        assert!(answer.header("cache-control").starts_with("private"));
    }
    site.get("/open?q=a").header("cookie", "a=1").await.assert_detail("private");
    site.get("/other?q=a").await.assert_detail("private");
    site.backend.say(&[("cache-control", "private, no-store")]);
    site.get("/open?q=b").await.assert_detail("no-store");

    site.reload("[[routes]]\npath = '/open'").await.assert_status(200);
    site.get("/open?q=a").await.assert_miss();
}
