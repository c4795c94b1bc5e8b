//! The request that a bare query stands for.

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

use super::options::{LogError, Options};
use super::search::Sent;
use crate::domain::engine::Settings;
use crate::domain::preload_list::target_of;

const SLOT: &str = "{query}";
/// What a browser escapes in a form's field, since keys tell `*` from `%2A`.
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'*');

pub fn form_escaped(text: &str) -> String {
    utf8_percent_encode(text, ESCAPED).map(|part| if part == "%20" { "+" } else { part }).collect()
}

pub struct Template {
    target: String,
    body: Option<String>,
    pub is_guess: bool,
}

impl Template {
    pub fn new(settings: &Settings, options: &Options) -> Result<Self, LogError> {
        let target = options.target_template.clone().unwrap_or_else(|| {
            let path = match settings.engine.as_str() {
                "elasticsearch" | "opensearch" => "/_search",
                "solr" => "/solr/collection/select",
                "meilisearch" => "/indexes/index/search",
                "typesense" => "/collections/collection/documents/search",
                _ => "/search",
            };
            let name = settings.normalize.text_params.first().map_or("q", String::as_str);
            format!("{path}?{name}={SLOT}")
        });
        let wrong = |cause| LogError::Usage(format!("--target-template: {cause}"));
        let body = options.body_template.clone();
        if !target.contains(SLOT) && !body.as_ref().is_some_and(|body| body.contains(SLOT)) {
            return Err(wrong(format!("put {SLOT} where the query goes, as in /find?q={SLOT}")));
        }
        let target = target_of(&target).map_err(wrong)?;
        Ok(Self { target, body, is_guess: options.target_template.is_none() })
    }

    pub fn fill(&self, query: &str) -> Sent {
        let mut target = String::with_capacity(self.target.len() + query.len());
        for (place, piece) in self.target.split(SLOT).enumerate() {
            if place > 0 {
                let space = if target.contains('?') { "+" } else { "%20" };
                let parts = utf8_percent_encode(query, ESCAPED);
                target.extend(parts.map(|part| if part == "%20" { space } else { part }));
            }
            target.push_str(piece);
        }
        let Some(body) = &self.body else { return Sent::get(target) };
        let quoted = serde_json::Value::from(query).to_string();
        Sent::new("POST", target, &[], &body.replace(SLOT, &quoted[1..quoted.len() - 1]))
    }
}
