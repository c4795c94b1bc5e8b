//! `CDN-Cache-Control`, which is a structured field (RFC 9213).

use crate::support::Site;

/// Whether a page with these headers is a hit the second time.
async fn is_stored(targeted: &'static [&'static str], general: &'static str) -> bool {
    let site = Site::start().await;
    site.backend.answer(move |seen| {
        let reply = seen.echo().header("cache-control", general);
        targeted.iter().fold(reply, |reply, line| reply.header("cdn-cache-control", line))
    });
    site.get("/page").await.assert_miss();
    site.get("/page").await.header("x-cache") == "HIT"
}

#[tokio::test]
async fn an_invalid_field_is_ignored_as_a_whole() {
    for lines in [
        &["max-age=60, &&&"][..],
        &["max-age =60"],
        &["Max-Age=60"],
        &["max-age=60,"],
        &["max-age=60", "\"open"],
        &["max-age=\"60\""],
    ] {
        assert!(!is_stored(lines, "no-store").await, "{lines:?}");
    }
    assert!(is_stored(&["no-store, &&&"], "max-age=60").await);
}

#[tokio::test]
async fn a_valid_one_is_read_by_the_rules_of_structured_fields() {
    for lines in [
        &["max-age=60;why=\"a, no-store\""][..],
        &["max-age=0, max-age=60"],
        &["other=(1 2)", "max-age=60, no-store=?0"],
    ] {
        assert!(is_stored(lines, "no-store").await, "{lines:?}");
    }
    for lines in [&["max-age=60", "no-store"][..], &["private=\"x\", max-age=60"], &["max-age=-1"]]
    {
        assert!(!is_stored(lines, "max-age=60").await, "{lines:?}");
    }
}
