//! The freshness rules on headers alone.

use http::{HeaderName, StatusCode};

use super::range::Selection;
use super::*;
use crate::support::reason::Reason;

const NOON: &str = "Sun, 06 Nov 1994 12:00:00 GMT";
const NOW: Time = Time(784_123_200_000);

fn headers(lines: &[&str]) -> HeaderMap {
    let pairs = lines.iter().map(|line| line.split_once(": ").unwrap());
    pairs
        .map(|(name, value)| (name.parse::<HeaderName>().unwrap(), value.parse().unwrap()))
        .collect()
}

fn terms(search: bool, status: u16, lines: &[&str]) -> Result<Terms, Reason> {
    let exchange = Exchange {
        search,
        request: &HeaderMap::new(),
        status: StatusCode::from_u16(status).unwrap(),
        response: &headers(lines),
        sent: NOW,
        received: NOW,
        wall: NOW,
    };
    exchange.terms(&StaleSettings::default(), &HttpSettings::default())
}

fn lifetime(lines: &[&str]) -> Result<u64, Reason> {
    terms(false, 200, lines).map(|terms| terms.lifetime.unwrap().as_secs())
}

#[test]
fn only_a_successful_search_is_stored_without_a_lifetime() {
    assert_eq!(terms(true, 200, &[]).unwrap().lifetime, None);
    assert_eq!(terms(true, 404, &[]), Err(Reason::Status));
    assert_eq!(terms(true, 503, &["cache-control: max-age=9"]), Err(Reason::Status));
    assert_eq!(terms(false, 200, &[]), Err(Reason::NoLifetime));
}

#[test]
fn the_lifetime_comes_from_the_most_specific_header() {
    let expires = "expires: Sun, 06 Nov 1994 12:00:40 GMT";
    assert_eq!(lifetime(&[expires]), Ok(40));
    assert_eq!(lifetime(&[expires, "cache-control: MAX-AGE=\"30\""]), Ok(30));
    assert_eq!(lifetime(&["cache-control: max-age=30", "cache-control: s-maxage=20"]), Ok(20));
    assert_eq!(lifetime(&["cache-control: no-store", "cdn-cache-control: max-age=10"]), Ok(10));
    assert_eq!(lifetime(&[r#"cache-control: x="a\", max-age=9", max-age=50"#]), Ok(50));
    assert_eq!(lifetime(&["cache-control: max-age=99999999999999999999999"]), Ok(1 << 31));
    assert_eq!(lifetime(&["last-modified: Sun, 06 Nov 1994 11:55:00 GMT"]), Ok(30));
    assert_eq!(lifetime(&["last-modified: Sat, 05 Nov 1994 12:00:00 GMT"]), Ok(60));
}

#[test]
fn refusals_hold_for_searches_too_in_any_spelling() {
    for (line, reason) in [
        ("cache-control: max-age=9, No-Store", Reason::NoStore),
        ("cache-control: private=\"x\"", Reason::Private),
        ("cache-control: no-cache", Reason::NoCache),
        ("cache-control: max-age=0", Reason::Expired),
        ("cache-control: max-age=-1", Reason::Expired),
        ("expires: 0", Reason::Expired),
        ("set-cookie: a=b", Reason::SetCookie),
    ] {
        assert_eq!(terms(true, 200, &[line]), Err(reason), "{line}");
    }
}

#[test]
fn default_stale_windows_are_for_searches_that_do_not_forbid_them() {
    let window = |search, lines| terms(search, 200, lines).unwrap().while_revalidate.as_secs();
    assert_eq!(window(true, &[]), 30);
    assert_eq!(window(true, &["cache-control: must-revalidate"]), 0);
    assert_eq!(window(true, &["cache-control: max-age=0", "etag: \"a\""]), 0);
    assert_eq!(window(false, &["cache-control: max-age=5"]), 0);
    assert_eq!(window(false, &["cache-control: max-age=5, stale-while-revalidate=7"]), 7);
}

#[test]
fn a_slow_backend_clock_does_not_age_a_search_but_its_age_header_does() {
    let slow = "date: Sun, 06 Nov 1994 11:00:00 GMT";
    let age = |lines: &[&str]| NOW.since(terms(true, 200, lines).unwrap().born).as_secs();
    assert_eq!(age(&[slow]), 0);
    assert_eq!(age(&["age: 12"]), 12);
    assert_eq!(terms(true, 200, &[slow, "cache-control: max-age=60"]), Err(Reason::Expired));
}

#[test]
fn a_variant_tells_absent_from_empty_and_one_header_from_another() {
    let response = headers(&["vary: A, b"]);
    let variant = Variant::of(&headers(&["a: 1, 2"]), &response, false).unwrap().unwrap();
    assert!(variant.suits(&headers(&["a: 1", "a: 2", "c: 3"])));
    for other in [&["a: 1, 2", "b: "][..], &["b: 1, 2"], &[]] {
        assert!(!variant.suits(&headers(other)), "{other:?}");
    }
    assert_eq!(Variant::of(&response, &headers(&["vary: a, *"]), true), Err(Reason::VaryAll));
}

#[test]
fn an_entity_tag_outranks_a_date() {
    let stored = headers(&["etag: \"a\"", &format!("last-modified: {NOON}")]);
    let since = format!("if-modified-since: {NOON}");
    let has = |lines: &[&str]| conditional::is_not_modified(&headers(lines), &stored);
    assert!(has(&["if-none-match: \"b\", W/\"a\""]) && has(&[&since]));
    assert!(!has(&["if-none-match: \"b\"", &since]) && !has(&[]));
}

#[test]
fn ranges_are_clipped_refused_or_ignored() {
    let select = |lines: &[&str]| range::select(&headers(lines), &headers(&["etag: \"a\""]), 10);
    assert_eq!(select(&["range: bytes=2-99"]), Selection::Part(2..10));
    assert_eq!(select(&["range: bytes=-3", "if-range: \"a\""]), Selection::Part(7..10));
    assert_eq!(select(&["range: bytes=-3", "if-range: \"b\""]), Selection::Whole);
    assert_eq!(select(&["range: bytes=10-"]), Selection::Unsatisfiable);
    assert_eq!(select(&["range: bytes=0-1,4-5"]), Selection::Whole);
}

#[test]
fn gzip_is_accepted_only_with_a_weight_above_zero() {
    let accepts = |value| accepts_gzip(&headers(&[&format!("accept-encoding: {value}")]));
    assert!(accepts("br, GZIP;q=0.5") && accepts("*"));
    assert!(!accepts("gzip;q=0.0, *") && !accepts("br") && !accepts("*;q=0"));
}
