//! From what a line says to a search, through the planner that serves.

use std::cell::OnceCell;
use std::hash::BuildHasher;
use std::rc::Rc;

use foldhash::fast::RandomState;

use super::options::{LogError, Options};
use super::record::{Record, Role};
use super::search::{Search, Sent};
use super::skip::Skip;
use super::template::Template;
use crate::domain::engine::{Lookup, Planner, Settings};
use crate::domain::preload_list::target_of;
use crate::domain::query::TextMode;

/// Most lines repeat a recent one, and planning is most of a line's cost.
/// A fuzzer would spend its time making the table, and never fill a slot twice.
const REMEMBERED: usize = if cfg!(fuzzing) { 4 } else { 1 << 15 };
const LONGEST_REMEMBERED: usize = 1024;

type Outcome = Result<Rc<Search>, Skip>;

#[derive(Clone)]
struct Remembered {
    hash: u64,
    role: Role,
    text: String,
    outcome: Outcome,
}

pub struct Keying {
    pub planner: Rc<Planner>,
    template: Template,
    pub used_template: bool,
    /// Some target was a search only without its context path.
    pub dropped_context: bool,
    recent: Vec<Remembered>,
    hasher: RandomState,
}

impl Keying {
    pub fn new(mut settings: Settings, options: &Options) -> Result<Self, LogError> {
        // A log has no answers to prove anything by, so folding is taken to have been earned.
        if settings.text_mode() == TextMode::Auto {
            settings.normalize.text = Some(TextMode::Plain);
        }
        let template = Template::new(&settings, options)?;
        let planner = Rc::new(Planner::new(settings));
        if !template.is_guess && template.fill("tea").plan(&planner).is_err() {
            return Err(LogError::Usage(
                "--target-template: these settings would not cache that as a search; see --engine \
                 and normalize.text_params"
                    .into(),
            ));
        }
        let (role, outcome) = (Role::Query, Err(Skip::NoQuery));
        let recent = vec![Remembered { hash: 0, role, text: String::new(), outcome }; REMEMBERED];
        Ok(Self {
            planner,
            template,
            used_template: false,
            dropped_context: false,
            recent,
            hasher: RandomState::default(),
        })
    }

    pub fn guessed_target(&self) -> bool {
        self.used_template && self.template.is_guess
    }

    pub fn search(&mut self, record: &Record) -> Outcome {
        let (target, query) = (&record[Role::Target], &record[Role::Query]);
        let is_plain = matches!(&*record[Role::Method], "" | "GET")
            && record[Role::Body].is_empty()
            && record.headers.is_empty()
            && !record.credentials
            && record.key.is_none()
            && (target.is_empty() || query.is_empty());
        let (role, text) =
            if target.is_empty() { (Role::Query, query) } else { (Role::Target, target) };
        if !is_plain || text.len() > LONGEST_REMEMBERED {
            return self.plan(record);
        }
        let hash = self.hasher.hash_one(text);
        // Two slots a hash, so that two popular searches don't keep evicting each other.
        let (place, other) = (hash as usize % REMEMBERED, (hash as usize % REMEMBERED) ^ 1);
        for known in [&self.recent[place], &self.recent[other]] {
            if known.hash == hash && known.role == role && known.text == *text {
                return known.outcome.clone();
            }
        }
        let outcome = self.plan(record);
        if !self.recent[place].text.is_empty() {
            self.recent.swap(place, other);
        }
        let known = &mut self.recent[place];
        (known.hash, known.role, known.outcome) = (hash, role, outcome.clone());
        known.text.clone_from(text);
        outcome
    }

    fn without_context(&self, record: &Record) -> Option<(Lookup, Sent)> {
        let target = record[Role::Target].get(record.context..).filter(|_| record.context > 0)?;
        let sent = Sent::new("", target_of(target).ok()?, &[], &record[Role::Body]);
        Some((sent.plan(&self.planner).ok()?, sent))
    }

    fn plan(&mut self, record: &Record) -> Outcome {
        let (target, query) = (&record[Role::Target], &record[Role::Query]);
        let sent = match target.is_empty() {
            true => Err(Skip::NoQuery),
            false => target_of(target).map_err(|_| Skip::Target).map(|target| {
                Sent::new(&record[Role::Method], target, &record.headers, &record[Role::Body])
            }),
        };
        let (planner, text) = (self.planner.clone(), OnceCell::new());
        let credentials = record.credentials;
        if let Some(key) = record.key {
            let text = if query.is_empty() { text } else { Box::<str>::from(&**query).into() };
            return Ok(Rc::new(Search { key, sent: sent.ok(), credentials, text, planner }));
        }
        let planned = |sent: Sent| Ok((sent.plan(&planner)?, sent));
        let (lookup, sent) = match sent.and_then(planned) {
            Err(Skip::NotSearch | Skip::Write)
                if let Some(found) = self.without_context(record) =>
            {
                self.dropped_context = true;
                found
            }
            // Beside a query, a URL that is no search is the page it was typed on, or a click.
            Err(Skip::NoQuery | Skip::Target | Skip::NotSearch) if !query.is_empty() => {
                self.used_template = true;
                planned(self.template.fill(query))?
            }
            Ok((_, sent)) if sent.lacks_its_body(&planner) => {
                return Err(Skip::NoBody);
            }
            planned => planned?,
        };
        let credentials = credentials || lookup.credential.is_some();
        Ok(Rc::new(Search { key: lookup.key, sent: Some(sent), credentials, text, planner }))
    }
}
