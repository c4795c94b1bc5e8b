//! How a query's requests lie in time: all along, in cycles, or in a burst.

use super::census::{History, Timeline};
use crate::support::time::Time;

/// With fewer slots, a log is too short to show a pattern.
const FEWEST_SLOTS: usize = 20;
/// With fewer requests, a burst or a cycle is likely to be chance.
const FEWEST_REQUESTS: u64 = 20;
/// The share of a query's requests that makes it concentrated.
const MOST: f64 = 0.8;
const SPIKE_SLOTS: u32 = 5;
const PERIODS: [(&str, u64); 3] = [("hour", 3600), ("day", 86_400), ("week", 604_800)];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pattern {
    Permanent,
    Periodic(&'static str),
    /// With the start of its busiest slot.
    Bursting(Time),
}

pub struct Patterns<'a> {
    timeline: &'a Timeline,
    /// For each slot, and for the end, the requests before it.
    before: Vec<u64>,
}

impl<'a> Patterns<'a> {
    /// `None` if the log is too short.
    pub fn new(timeline: &'a Timeline) -> Option<Self> {
        let sums = timeline.slots.iter().scan(0, |sum, slot| {
            *sum += slot.requests;
            Some(*sum)
        });
        let before = [0].into_iter().chain(sums).collect();
        (timeline.slots.len() >= FEWEST_SLOTS).then_some(Self { timeline, before })
    }

    pub fn of(&self, history: &History) -> Option<Pattern> {
        let requests = total(history);
        if requests >= FEWEST_REQUESTS {
            let period = PERIODS.iter().find(|(_, seconds)| self.repeats(history, *seconds));
            if let Some((name, _)) = period {
                return Some(Pattern::Periodic(name));
            }
            if self.outside_burst(history).is_some() || self.has_spike(history) {
                let (peak, _) = history.iter().rev().max_by_key(|(_, requests)| requests)?;
                return Some(Pattern::Bursting(Time::from_secs(self.start(*peak))));
            }
        }
        (self.tenths(history) >= 9).then_some(Pattern::Permanent)
    }

    /// The requests that show lasting interest: none for a query that was only a burst.
    pub fn lasting(&self, history: &History) -> u64 {
        match self.outside_burst(history).filter(|_| total(history) >= FEWEST_REQUESTS) {
            None => total(history),
            Some(outside) if self.tenths(history) >= 5 => outside,
            Some(_) => 0,
        }
    }

    fn slots(&self) -> u32 {
        self.timeline.slots.len() as u32
    }

    fn start(&self, slot: u32) -> u64 {
        self.timeline.slots[slot as usize].start
    }

    /// In how many tenths of the log it was asked.
    fn tenths(&self, history: &History) -> u32 {
        let marks = history.iter().map(|(slot, _)| 1u16 << (slot * 10 / self.slots()));
        marks.fold(0, |all, mark| all | mark).count_ones()
    }

    /// If one fifth of the log holds most of the requests, the number of the others.
    fn outside_burst(&self, history: &History) -> Option<u64> {
        let (requests, (_, inside)) = (total(history), busiest(history, self.slots() / 5));
        (inside as f64 >= MOST * requests as f64).then_some(requests - inside)
    }

    /// The thresholds of the detector's early rule, with the whole log for a baseline.
    fn has_spike(&self, history: &History) -> bool {
        let (from, inside) = busiest(history, SPIKE_SLOTS);
        let to = (from + SPIKE_SLOTS).min(self.slots());
        let outside = total(history) - inside;
        let all_inside = self.before[to as usize] - self.before[from as usize];
        let all_outside = self.before[self.slots() as usize] - all_inside;
        // A query that only follows the site's rush hour is no burst.
        let by_traffic = all_inside.saturating_sub(inside) as f64
            / all_outside.saturating_sub(outside).max(1) as f64;
        let by_time = f64::from(SPIKE_SLOTS) / f64::from(self.slots() - SPIKE_SLOTS);
        let expected = outside as f64 * by_time.max(by_traffic);
        let enough = (3.0 * expected).max(expected + 5.0 * (expected + 1.0).sqrt());
        inside >= FEWEST_REQUESTS && inside as f64 >= enough
    }

    /// Whether most requests fall in the same third of the cycle, cycle after cycle, and far more
    /// of them than of the other traffic.
    fn repeats(&self, history: &History, period: u64) -> bool {
        let Timeline { width, slots } = self.timeline;
        let phases = (period / width) as usize;
        if !(6..=1024).contains(&phases) {
            return false;
        }
        let phase = |start: u64| (start % period / width) as usize;
        let mut folded = vec![0; phases];
        for &(slot, requests) in history {
            folded[phase(self.start(slot))] += u64::from(requests);
        }
        let third = phases.div_ceil(3);
        let mut sum: u64 = folded[..third].iter().sum();
        let mut best = (0, sum);
        for from in 1..phases {
            sum = sum + folded[(from + third - 1) % phases] - folded[from - 1];
            best = if sum > best.1 { (from, sum) } else { best };
        }
        let ((from, inside), requests) = (best, total(history));
        if (inside as f64) < MOST * requests as f64 {
            return false;
        }

        let is_inside = |start: u64| (phase(start) + phases - from) % phases < third;
        let cycle = |start: u64| (start + period - from as u64 * width) / period;
        let all = || slots.iter().filter(|slot| is_inside(slot.start));
        let mut cycles: Vec<_> = all().map(|slot| cycle(slot.start)).collect();
        cycles.dedup();
        let own = history.iter().map(|&(slot, requests)| (self.start(slot), u64::from(requests)));
        let own: Vec<_> = own.filter(|(start, _)| is_inside(*start)).collect();
        let own = own.chunk_by(|left, right| cycle(left.0) == cycle(right.0));
        let own: Vec<u64> = own.map(|run| run.iter().map(|(_, n)| n).sum()).collect();
        // A few stray requests in a cycle are not a return.
        let returns = own.iter().filter(|&&n| n * 4 * cycles.len() as u64 >= inside).count();
        let others_inside = all().map(|slot| slot.requests).sum::<u64>().saturating_sub(inside);
        let others = self.before[slots.len()].saturating_sub(requests).max(1);
        let lead = inside as f64 / requests as f64 - others_inside as f64 / others as f64;
        returns >= 3 && returns * 3 >= cycles.len() * 2 && lead >= 0.3
    }
}

fn total(history: &History) -> u64 {
    history.iter().map(|(_, requests)| u64::from(*requests)).sum()
}

/// The first slot of the busiest run of `length` slots, and its requests.
fn busiest(history: &History, length: u32) -> (u32, u64) {
    let (mut best, mut sum, mut first) = ((0, 0), 0, 0);
    for &(slot, requests) in history {
        sum += u64::from(requests);
        while history[first].0 + length <= slot {
            sum -= u64::from(history[first].1);
            first += 1;
        }
        if sum > best.1 {
            best = (history[first].0, sum);
        }
    }
    best
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::offline::analyze::census::Slot;

    /// A week of hours, with the query's requests and the other traffic for each.
    fn week(own: impl Fn(u32) -> u32, others: impl Fn(u32) -> u32) -> (Option<Pattern>, u64) {
        let slot = |hour| Slot {
            start: u64::from(hour) * 3600,
            requests: u64::from(own(hour) + others(hour)),
        };
        let timeline = Timeline { width: 3600, slots: (0..168).map(slot).collect() };
        let history = (0..168).map(|hour| (hour, own(hour))).filter(|(_, n)| *n > 0).collect();
        let patterns = Patterns::new(&timeline).unwrap();
        (patterns.of(&history), patterns.lasting(&history))
    }

    #[test]
    fn a_query_that_follows_the_sites_own_rhythm_is_permanent() {
        let rhythm = |hour| if hour % 24 < 4 { 100 } else { 1 };
        assert_eq!(week(rhythm, |hour| 50 * rhythm(hour)).0, Some(Pattern::Permanent));
        assert_eq!(week(rhythm, |_| 500).0, Some(Pattern::Periodic("day")));
    }

    #[test]
    fn a_cycle_may_straddle_midnight() {
        let nights = |hour| u32::from(matches!(hour % 24, 23 | 0)) * 5;
        assert_eq!(week(nights, |_| 50), (Some(Pattern::Periodic("day")), 70));
    }

    #[test]
    fn only_the_requests_outside_a_burst_are_lasting() {
        let peak = Some(Pattern::Bursting(Time::from_secs(50 * 3600)));
        let burst = |hour| if hour == 50 { 5000 } else { 0 };
        assert_eq!(week(|hour| burst(hour) + u32::from(hour % 70 == 0), |_| 50), (peak, 0));
        assert_eq!(week(|hour| burst(hour) + 1, |_| 50), (peak, 168 - 33));
    }

    #[test]
    fn a_few_requests_close_together_are_no_burst() {
        assert_eq!(week(|hour| if hour == 50 { 19 } else { 0 }, |_| 50), (None, 19));
        assert_eq!(week(|hour| if hour == 50 { 20 } else { 0 }, |_| 50).1, 0);
    }

    #[test]
    fn a_spike_on_a_popular_query_is_a_burst_that_costs_it_nothing() {
        let (pattern, lasting) = week(|hour| if hour == 9 { 400 } else { 10 }, |_| 50);
        assert_eq!((pattern, lasting), (Some(Pattern::Bursting(Time::from_secs(32_400))), 2070));
    }
}
