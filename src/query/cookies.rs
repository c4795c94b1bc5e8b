//! The cookies of a request that belong in its key.

use http::HeaderValue;

use super::matches_any;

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

/// Each `name=value` of the header whose name fits none of the `ignored` patterns, in order.
pub fn kept<'a>(header: &'a HeaderValue, ignored: &'a [String]) -> impl Iterator<Item = &'a [u8]> {
    let pairs = header.as_bytes().split(|&byte| byte == b';').map(<[u8]>::trim_ascii);
    pairs.filter(|pair| !pair.is_empty() && !is_ignored(pair, ignored))
}

fn is_ignored(pair: &[u8], ignored: &[String]) -> bool {
    let Some((name, value)) = str::from_utf8(pair).ok().and_then(|pair| pair.split_once('='))
    else {
        return false;
    };
    // Some backends also split cookies at a comma or a space, and would find another one here.
    let hides_another = value.contains([',', ' ', '\t']) && value.contains('=');
    matches_any(ignored, name) && !name.contains([',', ' ', '\t']) && !hides_another
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_ignored_cookie_cannot_smuggle_another_past_the_key() {
        let header = HeaderValue::from_static("_ga=1; s=ann;_ga=2, s=bob; _ga_ s=eve");
        let ignored = ["_ga*".to_owned()];
        let kept: Vec<_> = kept(&header, &ignored).map(String::from_utf8_lossy).collect();
        assert_eq!(kept, ["s=ann", "_ga=2, s=bob", "_ga_ s=eve"]);
    }
}
