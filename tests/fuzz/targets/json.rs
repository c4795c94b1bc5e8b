//! Canonical JSON against serde_json: the same grammar, the same meaning, and one spelling.

#![no_main]

use rafaga::unstable::parsers::json;
use serde_json::Value;

/// Below serde_json's own limit.
const DEPTH: usize = 100;

fn canonical(text: &str) -> Option<String> {
    let (mut tree, mut written) = (json::parse(text, DEPTH)?, Vec::new());
    tree.sort(&[]);
    tree.write(&mut written);
    Some(String::from_utf8(written).unwrap())
}

libfuzzer_sys::fuzz_target!(|text: &str| {
    let (ours, theirs) = (canonical(text), serde_json::from_str::<Value>(text));
    if let Some(ours) = &ours {
        assert_eq!(canonical(ours).as_ref(), Some(ours));
    }
    // serde_json's tree gives this name a meaning of its own, so it is no reference there.
    if [text, ours.as_deref().unwrap_or_default()].iter().any(|text| text.contains("$serde_json")) {
        return;
    }
    match (ours, theirs) {
        (Some(ours), Ok(theirs)) => assert_eq!(theirs, ours.parse::<Value>().unwrap()),
        (Some(_), Err(error)) => assert!(error.to_string().starts_with("number out of range")),
        (None, Ok(theirs)) if text.matches(['[', '{']).count() <= DEPTH => {
            // Only a repeated name may be refused, and serde_json then drops its quotes.
            let (quotes, rewritten) = (|text: &str| text.matches('"').count(), theirs.to_string());
            assert!(quotes(&rewritten) < quotes(text) || text.contains("\\u0022"));
            assert!(canonical(&rewritten).is_some());
        }
        (None, _) => {}
    }
});
