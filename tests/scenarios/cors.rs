//! The proxy's own errors, as a page on another origin sees them.

use crate::support::{Call, Reply, Site};

const ALLOW: &str = "access-control-allow-origin";
const SHOP: &str = "https://shop.example";
const OTHER: &str = "https://other.example";

/// Its backend allows the shop alone, with credentials.
async fn site(settings: &str) -> Site {
    let site = Site::with(settings).await;
    site.backend.answer(|seen| {
        seen.echo()
            .header(ALLOW, SHOP)
            .header("access-control-allow-credentials", "true")
            .header("access-control-allow-headers", "content-type")
    });
    site
}

fn search(site: &Site, query: &str, origin: &str) -> Call {
    site.get(&format!("/s?q={query}")).header("origin", origin)
}

#[tokio::test]
async fn a_502_is_readable_by_the_origin_that_the_backend_allowed_and_no_other() {
    let site = site("").await;
    search(&site, "a", SHOP).await;
    search(&site, "a", OTHER).await;
    site.backend.stop().await;

    let error = search(&site, "b", SHOP).await.assert_status(502);
    assert_eq!([error.header(ALLOW), error.header("vary")], [SHOP, "origin"]);
    assert_eq!(error.header("access-control-allow-credentials"), "true");
    for call in [
        search(&site, "b", OTHER),
        search(&site, "b", "https://unseen.example"),
        search(&site, "b", SHOP).header("host", "another.example"),
        site.get("/s?q=b"),
    ] {
        assert_eq!(call.await.assert_status(502).header(ALLOW), "");
    }
}

#[tokio::test]
async fn so_are_a_503_and_a_504() {
    let site =
        site("upstream.timeout = '1s'\nupstream.max_in_flight = 1\nupstream.max_waiting = 0").await;
    search(&site, "a", SHOP).await;
    let gate = site.backend.hold_next();
    let held = search(&site, "b", SHOP).spawn();
    gate.reached().await;
    assert_eq!(search(&site, "c", SHOP).await.assert_status(503).header(ALLOW), SHOP);
    assert_eq!(held.await.unwrap().assert_status(504).header(ALLOW), SHOP);
}

#[tokio::test]
async fn leave_ends_when_the_backend_takes_it_back_after_a_day_and_at_a_reload() {
    for ending in ["taken back", "a day", "reload"] {
        let site = site("").await;
        search(&site, "a", SHOP).await;
        site.backend.answer(|_| Reply::text("no leave"));
        site.get("/elsewhere").header("origin", SHOP).await;
        site.backend.answer(|_| Reply::HANG_UP);
        assert_eq!(search(&site, "b", SHOP).await.assert_status(502).header(ALLOW), SHOP);

        site.backend.answer(|_| Reply::text("no leave"));
        match ending {
            "taken back" => drop(search(&site, "c", SHOP).await),
            "a day" => site.leap(24 * 3600).await,
            _ => drop(site.reload("").await.assert_status(200)),
        }
        site.backend.stop().await;
        assert_eq!(search(&site, "d", SHOP).await.assert_status(502).header(ALLOW), "", "{ending}");
    }
}

#[tokio::test]
async fn a_preflight_that_the_backend_has_passed_is_passed_while_it_is_down() {
    let site = site("").await;
    let preflight = |path, method, origin| {
        let call = site.call("OPTIONS", path).header("origin", origin);
        call.header("access-control-request-method", method)
            .header("access-control-request-headers", "content-type")
    };
    preflight("/s", "POST", SHOP).await;
    preflight("/s", "POST", OTHER).await;
    site.backend.stop().await;

    let passed = preflight("/s", "POST", SHOP).await.assert_status(204);
    assert_eq!(passed.header(ALLOW), SHOP);
    assert_eq!(passed.header("access-control-allow-headers"), "content-type");
    for (path, method, origin) in [("/s", "POST", OTHER), ("/s", "PUT", SHOP), ("/t", "POST", SHOP)]
    {
        assert_eq!(preflight(path, method, origin).await.assert_status(502).header(ALLOW), "");
    }
}
