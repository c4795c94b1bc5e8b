//! Giving each client its own spelling back, where the engine repeats the query in its answer.

use std::collections::BTreeMap;
use std::ops::Range;

use serde_json::value::RawValue;

use crate::domain::query::Folding;

#[derive(Clone, Debug)]
pub struct Echo {
    /// Member names, and array positions as digits.
    path: Vec<String>,
    text: String,
    /// It repeats the whole body, which differs from client to client in more than its text.
    is_body: bool,
    folding: Option<Folding>,
}

impl Echo {
    pub(in crate::domain::engine) fn new(path: &str, text: &str) -> Self {
        let path = path.split('/').map(str::to_owned).collect();
        Self { path, text: text.to_owned(), is_body: false, folding: None }
    }

    pub(in crate::domain::engine) fn of_body(path: &str, body: &str) -> Self {
        Self { is_body: true, ..Self::new(path, body) }
    }

    pub(in crate::domain::engine) fn under(&self, folding: Folding) -> Self {
        Self { folding: (!self.is_body).then_some(folding), ..self.clone() }
    }

    /// An engine that has rewritten the query echoes its own text, which is the same for all.
    fn replaces(&self, echoed: &str) -> bool {
        let is_alike = |folding: Folding| folding.fold(echoed) == folding.fold(&self.text);
        echoed != self.text && self.folding.is_none_or(is_alike)
    }

    pub(in crate::domain::engine) fn text(&self) -> &str {
        &self.text
    }
}

/// The answer with the string at each echo's path replaced, and every other byte as it was.
/// `None` if that changes nothing.
pub fn respell(answer: &[u8], echoes: &[Echo]) -> Option<Vec<u8>> {
    let whole = str::from_utf8(answer).ok()?;
    let mut edits = Vec::new();
    find(whole, whole.trim(), 0, &echoes.iter().collect::<Vec<_>>(), &mut edits);
    edits.first()?;
    edits.sort_by_key(|(span, _)| span.start);
    let mut respelled = Vec::with_capacity(answer.len() + 64);
    let mut done = 0;
    for (span, text) in edits {
        respelled.extend_from_slice(answer.get(done..span.start)?);
        serde_json::to_writer(&mut respelled, text).ok()?;
        done = span.end;
    }
    respelled.extend_from_slice(&answer[done..]);
    Some(respelled)
}

/// `value` is a slice of `whole`, and `echoes` are those whose paths lead to it.
fn find<'e>(
    whole: &str,
    value: &str,
    depth: usize,
    echoes: &[&'e Echo],
    edits: &mut Vec<(Range<usize>, &'e str)>,
) {
    if let Some(echo) = echoes.iter().find(|echo| echo.path.len() == depth) {
        if serde_json::from_str::<String>(value).is_ok_and(|echoed| echo.replaces(&echoed)) {
            let start = value.as_ptr().addr() - whole.as_ptr().addr();
            edits.push((start..start + value.len(), &echo.text));
        }
        return;
    }
    let children: BTreeMap<String, &RawValue> = if value.starts_with('[') {
        let items: Vec<&RawValue> = serde_json::from_str(value).unwrap_or_default();
        items.into_iter().enumerate().map(|(place, item)| (place.to_string(), item)).collect()
    } else {
        serde_json::from_str(value).unwrap_or_default()
    };
    let mut below = BTreeMap::<&str, Vec<&Echo>>::new();
    for echo in echoes {
        below.entry(&echo.path[depth]).or_default().push(echo);
    }
    for (step, echoes) in below {
        if let Some(child) = children.get(step) {
            find(whole, child.get(), depth + 1, &echoes, edits);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_named_strings_change() {
        let answer = br#" {"hits":[{"q":"tea"}], "r":[{"q" : "tea"},{"q":7}],"n":1.50}"#;
        let echoes = ["r/0/q", "r/1/q", "r/2/q"].map(|path| Echo::new(path, "T\"ea"));
        let expected = br#" {"hits":[{"q":"tea"}], "r":[{"q" : "T\"ea"},{"q":7}],"n":1.50}"#;
        assert_eq!(respell(answer, &echoes).unwrap(), expected);
        assert_eq!(respell(answer, &[Echo::new("r/0/q", "tea")]), None);
    }
}
