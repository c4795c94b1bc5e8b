//! `Cache-Control` and the other headers of RFC 9111. An input has one header a line.

#![no_main]

use http::header::{CACHE_CONTROL, SET_COOKIE};
use http::{HeaderMap, HeaderName, HeaderValue, StatusCode};
use rafaga::unstable::parsers::{Directives, Exchange, Time, Variant, conditional, range};

const NOW: Time = Time(1_700_000_000_000);

fn header(line: &[u8]) -> Option<(HeaderName, HeaderValue)> {
    let (name, value) = line.split_at(line.iter().position(|&byte| byte == b':')?);
    Some((HeaderName::from_bytes(name).ok()?, HeaderValue::from_bytes(&value[1..]).ok()?))
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let mut headers = HeaderMap::new();
    for (name, value) in data.split(|&byte| byte == b'\n').filter_map(header) {
        headers.append(name, value);
    }
    let (said, mut shouted) = (Directives::parse(&headers, CACHE_CONTROL), HeaderMap::new());
    for line in headers.get_all(CACHE_CONTROL) {
        let line = HeaderValue::from_bytes(&line.as_bytes().to_ascii_uppercase()).unwrap();
        shouted.append(CACHE_CONTROL, line);
    }
    assert_eq!(Directives::parse(&shouted, CACHE_CONTROL), said);
    shouted.append(CACHE_CONTROL, HeaderValue::from_static("no-store"));
    assert_eq!(Directives::parse(&shouted, CACHE_CONTROL), Directives { no_store: true, ..said });

    let said = Directives::targeted(&headers).unwrap_or(said);
    for search in [false, true] {
        let (request, response, status) = (&HeaderMap::new(), &headers, StatusCode::OK);
        let (sent, received, wall) = (NOW, NOW, NOW);
        let exchange = Exchange { search, request, status, response, sent, received, wall };
        if let Ok(terms) = exchange.terms(&<_>::default(), &<_>::default()) {
            assert!(!said.no_store && !said.private && !headers.contains_key(SET_COOKIE));
            assert!(terms.born <= NOW && (search || terms.lifetime.is_some()));
            if let Some(most) = said.s_maxage.or(said.max_age) {
                assert!(terms.lifetime.unwrap() <= most);
            }
            if said.must_revalidate || said.no_cache {
                assert!(terms.while_revalidate.is_zero() && terms.if_error.is_zero());
            }
        }
        if let Ok(Some(variant)) = Variant::of(&headers, &headers, search) {
            assert!(variant.suits(&headers));
        }
    }
    if conditional::is_not_modified(&headers, &headers) {
        assert!(headers.contains_key("if-none-match") || headers.contains_key("if-modified-since"));
    }
    for length in [0, 1, 1000] {
        if let range::Selection::Part(part) = range::select(&headers, &headers, length) {
            assert!(part.start < part.end && part.end <= length);
        }
    }
});
