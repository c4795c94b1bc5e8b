//! Canonical JSON against serde_json's reading of the same text.

use proptest::prelude::*;
use serde_json::Value;

use super::*;

fn canonical(text: &str) -> Option<String> {
    let mut json = parse(text, 8)?;
    json.sort(&["sort"]);
    let mut bytes = Vec::new();
    json.write(&mut bytes);
    String::from_utf8(bytes).ok()
}

#[test]
fn spacing_escapes_and_member_order_go_but_numbers_and_ordered_members_stay() {
    let text =
        r#" { "z" : 1.0, "a": ["\u0041", 12345678901234567890123], "sort": [{"b":1,"a":2}] } "#;
    let expected = r#"{"a":["A",12345678901234567890123],"sort":[{"b":1,"a":2}],"z":1.0}"#;
    assert_eq!(canonical(text).unwrap(), expected);
}

#[test]
fn doubtful_json_has_no_canonical_form() {
    let deep = "[".repeat(9) + &"]".repeat(9);
    for text in
        [r#"{"a":1,"\u0061":2}"#, "{a:1}", "[1,]", "[,1]", "01", "1 2", r#""\ud800""#, "", &deep]
    {
        assert_eq!(canonical(text), None, "{text}");
    }
}

#[test]
fn the_name_that_serde_json_reserves_is_an_ordinary_one() {
    let text = r#"{"$serde_json::private::RawValue":"1"}"#;
    assert_eq!(canonical(text).unwrap(), text);
}

#[test]
fn paths_reach_through_arrays_and_wildcards() {
    let texts = |path, text| {
        let mut found = Vec::new();
        let mut json = parse(text, 8).unwrap();
        JsonPath::new(path)
            .each_text(&mut json, &|_| false, &mut |text| found.push(text.to_string()));
        found
    };
    assert_eq!(texts("$.all[*].q", r#"{"q":"x","all":[{"q":"a"},{"q":"b","r":"y"}]}"#), ["a", "b"]);
    assert_eq!(texts("**.match.*", r#"{"a":{"b":[{"match":{"t":"c"}}],"term":{"t":"d"}}}"#), ["c"]);
}

/// JSON texts over so few values that equal meanings in different spellings are common.
fn documents() -> impl Strategy<Value = String> {
    let string = r#""(a|\\u0061|b|\\"|\\\\|,){0,1}""#;
    let leaf = prop_oneof![string, Just("1".to_owned()), "1\\.0|null|true"];
    leaf.prop_recursive(3, 8, 2, move |inner| {
        let members = prop::collection::vec((string, " ?", inner.clone()), 0..3);
        prop_oneof![
            prop::collection::vec(inner, 0..3).prop_map(|items| format!("[{}]", items.join(", "))),
            members.prop_map(|members| {
                let members =
                    members.iter().map(|(name, gap, value)| format!("{name}:{gap}{value}"));
                format!("{{{}}}", members.collect::<Vec<_>>().join(","))
            }),
        ]
    })
}

proptest! {
    #![proptest_config(crate::seeded(300))]

    #[test]
    fn two_texts_share_a_canonical_form_exactly_when_they_parse_alike(
        texts in prop::collection::vec(documents(), 12),
    ) {
        let read = |text: &str| serde_json::from_str::<Value>(text).unwrap();
        let pairs: Vec<_> = texts.iter().filter_map(|t| Some((read(t), canonical(t)?))).collect();
        for (value, form) in &pairs {
            prop_assert_eq!(&read(form), value);
            prop_assert_eq!(&canonical(form).unwrap(), form);
            for (other_value, other_form) in &pairs {
                prop_assert_eq!(form == other_form, value == other_value);
            }
        }
    }

    #[test]
    fn nothing_parses_that_serde_json_refuses(text in r#"([\[\]{}:,"\\ 01.eEé-]|true|"a"){0,9}"#) {
        if parse(&text, 16).is_some() {
            prop_assert!(serde_json::from_str::<serde::de::IgnoredAny>(&text).is_ok());
        }
    }
}
