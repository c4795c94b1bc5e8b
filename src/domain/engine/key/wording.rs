//! The words of a search, for pages to show and for a purge by term to find.
//!
//! A purge reads the target's parameters for itself. What else can't go into the text, as it is
//! unreadable, long or perhaps a secret, makes the wording incomplete, and any term then matches.

use std::borrow::Cow;

use super::rules::Rules;
use crate::domain::engine::call::Body;
use crate::domain::query::json::Json;
use crate::domain::query::{Param, Params};

/// Bytes of text from a body's queries, beyond its text fields.
const LONGEST: usize = 1024;

pub struct Wording<'a> {
    pub texts: Vec<Cow<'a, str>>,
    pub is_complete: bool,
}

impl<'a> Wording<'a> {
    /// `fields` is the text of the body's text fields.
    pub fn of(rules: &'a Rules, params: &'a Params, body: &'a Body, fields: &'a [String]) -> Self {
        let in_target = rules.text_names(params).iter().flat_map(|name| params.values(name));
        let texts = in_target.chain(fields.iter().map(Cow::from)).collect();
        let mut wording = Self { texts, is_complete: is_legible(params) };
        match body {
            Body::Raw(bytes) => wording.is_complete &= bytes.is_empty(),
            Body::Form(form) => {
                let before = wording.texts.len();
                wording.texts.extend(rules.text_params.iter().flat_map(|name| form.values(name)));
                wording.is_complete &= is_legible(form) && wording.texts.len() > before;
            }
            // No route says where this site's text is.
            Body::Json(_) if rules.text_fields.is_empty() => wording.is_complete = false,
            Body::Json(values) => wording.add_queries(rules, values),
        }
        wording.texts.dedup();
        wording
    }

    fn add_queries(&mut self, rules: &Rules, values: &'a [Json]) {
        let mut found = Vec::new();
        for value in values {
            for path in rules.query_parts {
                if let Some(part) = path.split('/').try_fold(value, Json::get) {
                    self.is_complete &= gather(rules, path, part, &mut found);
                }
            }
        }
        if found.iter().map(|text| text.len() + 1).sum::<usize>() > LONGEST {
            self.is_complete = false;
            return;
        }
        for text in found.into_iter().map(Cow::from) {
            if !self.texts.contains(&text) {
                self.texts.push(text);
            }
        }
    }
}

/// Whether each value decodes to its words, as Latin-1 and JSON with escapes do not.
fn is_legible(params: &Params) -> bool {
    let has_escape = |text: &str| ["\\u", "\\n", "\\t"].iter().any(|escape| text.contains(escape));
    let decodes = |param: &Param| param.text().is_some_and(|text| !has_escape(&text));
    params.verbatim().is_none() && params.iter().all(decodes)
}

/// Finds the strings and whole numbers in a member of a query. False if it left out a secret.
fn gather<'a>(rules: &Rules, name: &str, value: &'a Json, found: &mut Vec<&'a str>) -> bool {
    let mut is_complete = true;
    match (value, value.get("query").and_then(Json::text)) {
        _ if rules.is_secret(name) => return false,
        // JSON in a string, such as an inline template, may have a secret member of its own.
        (Json::Text(text), _) if text.contains("\":") => return false,
        // What stands beside a query's text are its options.
        (_, Some(text)) if name != "params" => found.push(text),
        (Json::Text(text), _) => found.push(text),
        (Json::Atom(atom), _) => found.extend(atom.parse::<i128>().is_ok().then_some(*atom)),
        _ => {
            let items = value.items().iter().map(|item| (name, item));
            for (name, value) in items.chain(value.members().iter().map(|(n, v)| (&**n, v))) {
                is_complete &= gather(rules, name, value, found);
            }
        }
    }
    is_complete
}
