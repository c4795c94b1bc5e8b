//! Holds the runs against the project's targets for hits and freshness.

use crate::args::{Args, Mode, label};
use crate::engine::EngineName;
use crate::freshness::{Run, Tally};
use crate::report::Report;

/// In percent of all searches.
struct Bounds {
    hits: f64,
    other_pages: f64,
    other_counts: f64,
}

const FULL: Bounds = Bounds { hits: 72.0, other_pages: 0.1, other_counts: 5.0 };
/// The share of its searches that are repeats, for which `FULL.hits` is stated.
const FULL_CEILING: f64 = 84.0;

impl Bounds {
    /// A short run has fewer repeats, and must hit the same share of them. One outdated answer to
    /// a popular search weighs five times as much in it.
    fn short(tally: &Tally) -> Self {
        let hits = FULL.hits / FULL_CEILING * tally.percent(tally.repeats);
        Self { hits, other_pages: 5.0 * FULL.other_pages, ..FULL }
    }
}

pub fn check(args: &Args, engine: EngineName, runs: &[Run], report: &mut Report) {
    for Run { seed, mode, tally } in runs {
        let mut check = |met, figure: String| {
            report.check(met, &format!("seed {seed}, {}: {figure}", label(*mode)));
        };
        if tally.writes == 0 {
            check(false, "no write fell after the warm-up; raise --searches".to_owned());
        }
        if *mode == Mode::Invalidate {
            let (differing, hits) = (tally.other_pages + tally.other_counts, tally.hits);
            check(differing == 0, format!("{differing} of {hits} hits differ; want none"));
        }
        if *mode != Mode::Predict {
            continue;
        }
        if let Some(base) =
            runs.iter().find(|run| run.seed == *seed && run.mode == Mode::Invalidate)
        {
            let (hits, least) = (tally.hits, base.tally.hits);
            check(hits >= least, format!("{hits} hits; want at least the {least} of invalidate"));
        }
        if args.is_standard() && engine == EngineName::Typesense {
            let bounds = if args.short { Bounds::short(tally) } else { FULL };
            let (hits, least) = (tally.percent(tally.hits), bounds.hits);
            check(hits >= least, format!("{hits:.1}% hits; want at least {least:.1}%"));
            for (what, count, most) in [
                ("another page", tally.other_pages, bounds.other_pages),
                ("only other counts", tally.other_counts, bounds.other_counts),
            ] {
                let share = tally.percent(count);
                check(share <= most, format!("{share:.2}% with {what}; want at most {most}%"));
            }
        }
    }
}
