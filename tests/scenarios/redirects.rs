//! URLs in an answer's head, and backends that need the client's `Host`.

use crate::support::{Backend, Rafaga, Reply, Site};

/// A site before a backend at this base path.
async fn based(base: &str, settings: &str) -> Site {
    let site = Site::start().await;
    site.beside(&format!("upstream.urls = ['{}{base}']\n{settings}", site.backend.url())).await
}

/// What a client sees of a redirect's header. `BACKEND` stands for the backend's host and port.
async fn seen(site: &Site, name: &'static str, value: &str) -> String {
    let address = site.backend.address.to_string();
    let value = value.replace("BACKEND", &address);
    site.backend.answer(move |_| Reply::text("").status(302).header(name, &value));
    site.get("/old").header("host", "shop").await.header(name).replace(&address, "BACKEND")
}

#[tokio::test]
async fn a_redirect_to_the_backend_leads_to_the_proxy_and_never_to_another_host() {
    let site = Site::start().await;
    for (sent, expected) in [
        ("http://BACKEND/new?a=%2F#top", "/new?a=%2F#top"),
        ("HTTP://BACKEND", "/"),
        ("//BACKEND?a", "/?a"),
        ("http://BACKEND//other.example/", "/.//other.example/"),
        ("http://BACKEND/\\other.example", "/./\\other.example"),
        ("http://BACKEND/\t/other.example", "/./\t/other.example"),
    ] {
        assert_eq!(seen(&site, "location", sent).await, expected);
    }
    for kept in ["http://BACKEND0/", "http://BACKEND@a/", "https://BACKEND/", "//a/b", "../b", ""] {
        assert_eq!(seen(&site, "location", kept).await, kept);
    }
}

#[tokio::test]
async fn the_base_path_is_taken_off_in_each_header_that_holds_a_url() {
    let site = based("/app", "").await;
    for (name, sent, expected) in [
        ("location", "http://BACKEND/app/new", "/new"),
        ("location", "/app?a", "/?a"),
        ("location", "/app//other.example", "/.//other.example"),
        ("location", "/apple", "/apple"),
        ("location", "http://BACKEND/outside", "http://BACKEND/outside"),
        ("content-location", "http://BACKEND/app/a.json", "/a.json"),
        ("refresh", "5; url=http://BACKEND/app/new", "5; url=/new"),
        ("refresh", "0;URL = '/app'", "0;URL = '/'"),
        ("refresh", "5", "5"),
    ] {
        assert_eq!(seen(&site, name, sent).await, expected);
    }
}

#[tokio::test]
async fn a_preserved_host_loses_the_base_path_and_no_loop_is_made() {
    let site = based("/app", "upstream.preserve_host = true").await;
    assert_eq!(seen(&site, "location", "http://shop:80/app/new").await, "/new");
    assert_eq!(seen(&site, "location", "http://BACKEND/app/new").await, "/new");
    assert_eq!(seen(&site, "location", "http://BACKEND/app/old").await, "http://BACKEND/app/old");
}

#[tokio::test]
async fn a_stored_redirect_suits_every_name_of_the_proxy() {
    let site = Site::start().await;
    site.backend.answer(|seen| {
        let location = format!("http://{}/new", seen.header("host"));
        seen.echo().status(301).header("location", &location).header("cache-control", "max-age=60")
    });
    site.get("/old").header("host", "one").await.assert_miss();
    assert_eq!(
        site.get("/old").header("host", "two").await.assert_hit().header("location"),
        "/new"
    );
}

#[tokio::test]
async fn a_write_outdates_the_page_that_its_location_names() {
    let site = based("/app", "").await;
    for (page, fragment) in [("/a", ""), ("/b", "#top"), ("/c?from=http://a", ""), ("//d", "")] {
        let location = format!("{}/app{page}{fragment}", site.backend.url());
        site.backend.answer(move |seen| {
            seen.echo().header("cache-control", "max-age=60").header("location", &location)
        });
        site.get(page).await;
        site.get(page).await.assert_hit();
        site.call("POST", "/form").await;
        site.get(page).await.assert_miss();
    }
}

/// Stops the proxy first, so that its log is whole.
async fn hints(mut proxy: Rafaga) -> usize {
    proxy.signal("TERM");
    proxy.exit_code().await;
    proxy.stderr().matches("--engine website").count()
}

#[tokio::test]
async fn a_redirect_to_the_very_url_asked_for_names_the_flag_once() {
    let backend = Backend::start().await;
    backend.answer(|_| Reply::text("").status(301).header("location", "http://shop/"));
    for (target, preserve_host, expected) in [("/", false, 1), ("/old", false, 0), ("/", true, 0)] {
        let setting = format!("upstream.preserve_host={preserve_host}");
        let proxy = Rafaga::serve(&backend.url(), &["--set", &setting]);
        for _ in 0..2 {
            proxy.get(target).header("host", "shop").await.assert_status(301);
        }
        assert_eq!(hints(proxy).await, expected, "{target} {setting}");
    }
}

#[tokio::test]
async fn a_refused_form_from_the_proxy_s_own_origin_names_the_flag_once() {
    let backend = Backend::start().await;
    backend.answer(|_| Reply::text("").status(403));
    for (origin, expected) in [("http://shop", 1), ("http://other", 0)] {
        let proxy = Rafaga::serve(&backend.url(), &[]);
        for _ in 0..2 {
            let form = proxy.call("POST", "/login").header("host", "shop").header("origin", origin);
            form.header("content-type", "application/x-www-form-urlencoded").body("a=1").await;
        }
        assert_eq!(hints(proxy).await, expected, "{origin}");
    }
}
