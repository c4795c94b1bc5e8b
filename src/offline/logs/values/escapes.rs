//! Queries that were logged as a URL has them.

use encoding_rs::WINDOWS_1252;
use percent_encoding::percent_decode_str;

/// What is left of a query string where a query was cut from it, as by `grep -o 'q=[^&]*'`.
const NAMES: [&str; 6] = ["q=", "query=", "search=", "s=", "term=", "keyword="];

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum QueryForm {
    /// As they were typed
    Plain,
    /// As a URL has them, with %20 or + for a space
    Encoded,
}

impl QueryForm {
    /// What one query shows, if anything. Neither `c++` nor `50%off` is encoded.
    pub fn shown_by(query: &str) -> Option<Self> {
        let bytes = query.as_bytes();
        if !bytes.iter().any(|byte| matches!(byte, b' ' | b'%' | b'+' | b'=')) {
            return None;
        } else if bytes.contains(&b' ') {
            return Some(Self::Plain);
        }
        let joins = |near: &[u8]| {
            near[1] == b'+' && near[0].is_ascii_alphanumeric() && near[2].is_ascii_alphanumeric()
        };
        let Ok(text) = percent_decode_str(query).decode_utf8() else {
            return has_only_tidy_escapes(query).then_some(Self::Encoded);
        };
        let is_escaped = text.len() < query.len() && !text.contains(char::is_control);
        (is_escaped || bytes.windows(3).any(joins) || value(query) != query)
            .then_some(Self::Encoded)
    }
}

/// Old sites escape Latin-1, as in `caf%E9`. `100%CACAO` and `%face%` are as they were typed.
fn has_only_tidy_escapes(query: &str) -> bool {
    let is_hex = |byte: &u8| matches!(byte, b'0'..=b'9' | b'A'..=b'F');
    let mut signs = query.match_indices('%').map(|(at, _)| at);
    let start = query.split('%').next().unwrap_or_default();
    !start.ends_with(|last: char| last.is_ascii_digit())
        && signs.all(|at| {
            query.as_bytes().get(at + 1..at + 3).is_some_and(|two| two.iter().all(is_hex))
        })
}

/// The query in `q=tea&page=2`, or else the whole text.
pub fn value(text: &str) -> &str {
    let named = |param| NAMES.iter().find_map(|name| str::strip_prefix(param, name));
    text.trim_start_matches('?').split('&').find_map(named).unwrap_or(text)
}

pub fn decoded(text: &str) -> String {
    let bytes = percent_decode_str(&text.replace('+', " ")).collect();
    String::from_utf8(bytes)
        .unwrap_or_else(|old| WINDOWS_1252.decode_without_bom_handling(old.as_bytes()).0.into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn escapes_of_latin_1_are_told_from_typed_percent_signs() {
        for query in ["caf%E9", "%E9cole", "m%FC%DFig"] {
            assert_eq!(QueryForm::shown_by(query), Some(QueryForm::Encoded), "{query}");
        }
        for query in ["100%CACAO", "%face%", "70%dark"] {
            assert_eq!(QueryForm::shown_by(query), None, "{query}");
        }
    }
}
