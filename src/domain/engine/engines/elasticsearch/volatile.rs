//! Finding the clock, and chance, in a search.

use std::borrow::Cow;

use crate::domain::query::json::Json;

/// Members whose value may be a date, so that a bare `now` there is not the word.
const DATE_MEMBERS: &[&str] =
    &["gt", "gte", "lt", "lte", "from", "to", "origin", "min", "max", "missing", "start", "end"];

/// Code is a script, or the template in a whole body (which has no name) or a suggester's `query`.
fn code_mentions(name: &str, value: &Json, words: &[&str]) -> bool {
    let is_script = name == "script" || name.ends_with("_script");
    let source = || value.get("source").or(value.get("inline"))?.text();
    let code = match value.text() {
        Some(code) => is_script.then_some(code),
        None => (is_script || matches!(name, "" | "query")).then(source).flatten(),
    };
    code.is_some_and(|code| words.iter().any(|word| code.contains(word)))
}

pub fn is_random(name: &str, value: &Json) -> bool {
    (matches!(name, "random_score" | "random_sampler") && value.get("seed").is_none())
        || code_mentions(name, value, &["random", "Random", "shuffle"])
}

pub fn reads_clock(name: &str, value: &Json) -> bool {
    let texts = value.items().iter().chain([value]).filter_map(Json::text);
    let is_date =
        |text: &str| has_date_math(text) || (text == "now" && DATE_MEMBERS.contains(&name));
    // The origin of a decay is optional only on a date, where it defaults to now.
    let lacks_origin = |field: &Json| field.get("scale").is_some() && field.get("origin").is_none();
    let decays = matches!(name, "gauss" | "exp" | "linear");
    { texts }.any(is_date)
        || (decays && value.members().iter().any(|(_, field)| lacks_origin(field)))
        || code_mentions(
            name,
            value,
            &["\"now\"", "'now'", "now(", "currentTime", "nanoTime", "new Date()"],
        )
}

/// `now` with an offset or a rounding, or as a bound or a field's value in Lucene's syntax, where
/// any character may be escaped. "buy now" is none of these.
pub fn has_date_math(text: &str) -> bool {
    let text = if text.contains('\\') { text.replace('\\', "").into() } else { Cow::from(text) };
    let group = text.find(":(").unwrap_or(text.len());
    text.match_indices("now").any(|(at, _)| {
        let (before, after) = (text[..at].trim_end_matches([' ', '"']), &text.as_bytes()[at + 3..]);
        let has_math = match after {
            [b'+' | b'-', b'0'..=b'9', ..] | [b'+' | b'-' | b'/', b'{', ..] => true,
            [b'+' | b'-' | b'/', unit, rest @ ..] => {
                b"yMwdhHms".contains(unit) && !rest.first().is_some_and(u8::is_ascii_alphabetic)
            }
            _ => false,
        };
        let is_bound = before.ends_with(['[', '{', '<', '>', '=', ':'])
            || before.ends_with(" TO")
            || group < at;
        let is_word = !text[..at].ends_with(char::is_alphanumeric)
            && !after.first().is_some_and(u8::is_ascii_alphanumeric);
        is_word && (has_math || is_bound)
    })
}
