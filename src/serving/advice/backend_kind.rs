//! What a backend that runs as generic really is.

use http::Response;
use http::header::CONTENT_TYPE;

use super::item::{Item, OTHER_ENGINE, Situation};
use crate::domain::engine::EngineName;

const ANSWERS_NEEDED: u64 = 3;
const PAGES_NEEDED: u64 = 5;

#[derive(Default)]
pub struct BackendKind {
    /// Successful answers that only this engine gives.
    engines: Vec<(EngineName, u64)>,
    pages: u64,
    /// Successful answers to requests that were looked up, pages or not.
    looked_up: u64,
    is_opensearch: bool,
}

impl BackendKind {
    pub fn note<B>(
        &mut self,
        resembled: Option<EngineName>,
        answer: &Response<B>,
        is_lookup: bool,
    ) {
        if !answer.status().is_success() {
            return;
        }
        let headers = answer.headers();
        let is_page = headers
            .get(CONTENT_TYPE)
            .is_some_and(|media| media.as_bytes().starts_with(b"text/html"));
        self.pages += u64::from(is_page && is_lookup);
        self.looked_up += u64::from(is_lookup);
        self.is_opensearch |= headers.contains_key("x-opensearch-version");
        let named = || EngineName::parse("elasticsearch").ok();
        let says_so = headers.contains_key("x-elastic-product").then(named).flatten();
        let Some(engine) = says_so.or(resembled).filter(|_| !is_page) else { return };
        match self.engines.iter_mut().find(|(known, _)| *known == engine) {
            Some((_, answers)) => *answers += 1,
            None => self.engines.push((engine, 1)),
        }
    }

    /// A site with pages stays a site, though it has an API too.
    pub fn advise(&self, situation: &Situation, needs_host: bool) -> Option<(EngineName, Item)> {
        if situation.engine().engine != EngineName::default() {
            return None;
        }
        let likeliest = self.engines.iter().max_by_key(|(_, answers)| *answers);
        let (name, message) = match likeliest {
            Some(&(engine, answers)) if answers >= ANSWERS_NEEDED && answers > 10 * self.pages => {
                let is_fork = self.is_opensearch && engine.as_str() == "elasticsearch";
                let name = if is_fork { "opensearch" } else { engine.as_str() };
                let message = format!(
                    "The backend gave {answers} answers as {name} does. With --engine {name}, its searches are \
                     cached whatever their method, partial answers are not, and its writes invalidate."
                );
                (name, message)
            }
            _ if self.pages >= PAGES_NEEDED || (needs_host && self.looked_up > 0) => {
                let evidence = match needs_host {
                    true => "The backend builds links or checks forms by the Host that it is sent"
                        .into(),
                    false => format!("The backend gave {} pages of HTML", self.pages),
                };
                let message = format!(
                    "{evidence}. With --engine website, it gets the visitor's Host, and an editor's changes show at once."
                );
                ("website", message)
            }
            _ => return None,
        };
        Some((
            EngineName::parse(name).ok()?,
            Item::new("engine", OTHER_ENGINE, message).set("engine", name),
        ))
    }
}
