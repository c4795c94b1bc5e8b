//! Decides which documents to write, and when.
//!
//! Each write invalidates every entry. So documents come only while a burst runs, and between bursts
//! the tiers show what they do for an index at rest.

use std::time::Duration;

use serde::Serialize;

use super::plan::{Plan, TICK};

/// Long enough for the favourites and the newest of the tail to be asked for again.
pub const WRITE_PERIOD: Duration = Duration::from_secs(3);
const PERIOD_TICKS: u64 = (WRITE_PERIOD.as_millis() / TICK.as_millis()) as u64;
/// One document in this many is about a favourite, and the others about a bursting query.
const ONE_OTHER_IN: usize = 4;

/// A document, as the backend takes it.
#[derive(Serialize)]
pub struct Story {
    title: String,
    description: &'static str,
}

#[derive(Default)]
pub struct News {
    written: usize,
    /// The tick from which the next may be written.
    next: u64,
}

impl News {
    /// The document to write in tick `now`, to which `plan` has advanced.
    pub fn advance(&mut self, now: u64, plan: &Plan) -> Option<Story> {
        let bursting = plan.bursting();
        if bursting.is_empty() || now < self.next {
            return None;
        }
        self.next = now + PERIOD_TICKS;
        self.written += 1;
        let others = self.written / ONE_OTHER_IN;
        let subject = if self.written.is_multiple_of(ONE_OTHER_IN) {
            plan.favourites()[others % plan.favourites().len()].as_str()
        } else {
            bursting[(self.written - others) % bursting.len()]
        };
        Some(Story {
            title: format!("Arrival {}: {subject}", self.written),
            description: "Written through the proxy while the demo runs.",
        })
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;
    use crate::demo::catalogue;
    use crate::demo::queries::Queries;

    fn queries() -> Arc<Queries> {
        Arc::new(Queries::draw(&catalogue::generate(1, 2000), 1).unwrap())
    }

    /// The second and the subject of each document.
    fn run(mut plan: Plan, seconds: u64) -> Vec<(u64, String)> {
        let mut news = News::default();
        let ticks = (0..).map(|tick| (tick, (TICK * tick as u32).as_secs()));
        let stories =
            ticks.take_while(|(_, second)| *second < seconds).filter_map(|(tick, second)| {
                plan.advance(tick);
                let story = news.advance(tick, &plan)?;
                Some((second, story.title.split_once(": ").unwrap().1.to_owned()))
            });
        stories.collect()
    }

    #[test]
    fn documents_come_only_during_a_burst_and_most_are_about_it() {
        let queries = queries();
        let (seconds, subjects): (Vec<_>, Vec<_>) =
            run(Plan::new(Arc::clone(&queries), 1), 100).into_iter().unzip();
        assert_eq!(seconds, (15..55).step_by(3).collect::<Vec<_>>());
        let others: Vec<_> = subjects.iter().filter(|each| **each != queries.bursts[0]).collect();
        assert_eq!(others.len(), 3);
        assert!(others.iter().all(|subject| queries.favourites.contains(subject)));
    }

    #[test]
    fn bursts_that_run_together_share_the_same_rate() {
        let mut plan = Plan::new(queries(), 1);
        let bursting: Vec<_> = (0..4).map(|_| plan.start_burst().unwrap()).collect();
        let stories = run(plan, 15);
        assert_eq!(stories.len(), 5);
        assert!(bursting.iter().all(|query| stories.iter().any(|(_, subject)| subject == query)));
    }
}
