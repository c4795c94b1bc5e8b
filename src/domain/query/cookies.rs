//! The cookies of a request that belong in its key.

use http::HeaderValue;
use memchr::{memchr, memchr3};

use super::Patterns;

/// Cookies that analytics and advertising scripts set for themselves, and backends don't read.
pub const ANALYTICS: &[&str] = &[
    "_ga",
    "_ga_*",
    "_gid",
    "_gat",
    "_gat_*",
    "_gac_*",
    "_gcl_*",
    "__utm*",
    "__gads",
    "__gpi",
    "_fbp",
    "_fbc",
    "_hj*",
    "_pk_*",
    "_clck",
    "_clsk",
    "_uetsid",
    "_uetvid",
    "__hs*",
    "hubspotutk",
    "ajs_anonymous_id",
    "__cf_bm",
];

/// Each `name=value` of the header, in order.
pub fn all(header: &HeaderValue) -> impl Iterator<Item = &[u8]> {
    let mut rest = header.as_bytes();
    let pairs = std::iter::from_fn(move || {
        rest.first()?;
        let (pair, after) = rest.split_at(memchr(b';', rest).unwrap_or(rest.len()));
        rest = after.get(1..).unwrap_or_default();
        Some(pair.trim_ascii())
    });
    pairs.filter(|pair| !pair.is_empty())
}

/// Those whose name fits none of the `ignored` patterns.
pub fn kept<'a>(header: &'a HeaderValue, ignored: &'a Patterns) -> impl Iterator<Item = &'a [u8]> {
    all(header).filter(|pair| !is_ignored(pair, ignored))
}

fn is_ignored(pair: &[u8], ignored: &Patterns) -> bool {
    let Some(equals) = pair.iter().position(|&byte| byte == b'=') else { return false };
    // Some backends also split cookies at a comma or a space, and would find another one here.
    let hides_another = || {
        memchr3(b',', b' ', b'\t', pair)
            .is_some_and(|gap| gap < equals || pair[equals + 1..].contains(&b'='))
    };
    ignored.matches(&pair[..equals])
        && !hides_another()
        && (pair.is_ascii() || str::from_utf8(pair).is_ok())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_ignored_cookie_cannot_smuggle_another_past_the_key() {
        let header = HeaderValue::from_static("_ga=1; s=ann;_ga=2, s=bob; _ga_ s=eve");
        let ignored = Patterns::new(["_ga*"]);
        let kept: Vec<_> = kept(&header, &ignored).map(String::from_utf8_lossy).collect();
        assert_eq!(kept, ["s=ann", "_ga=2, s=bob", "_ga_ s=eve"]);
    }
}
