//! The detector against the published vectors, and on streams in virtual time.

use super::*;

const KEY: u64 = 0;

struct Stream {
    detector: Detector<u64>,
    second: u64,
    changes: Vec<Change<u64>>,
}

impl Stream {
    fn new(settings: &Settings) -> Self {
        Self { detector: Detector::new(settings, Time(0)), second: 0, changes: Vec::new() }
    }

    fn run(&mut self, seconds: u64, mut each: impl FnMut(&mut Detector<u64>)) {
        for _ in 0..seconds {
            each(&mut self.detector);
            self.second += 1;
            self.changes.extend(self.detector.advance(Time::from_secs(self.second)));
        }
    }

    fn silence(&mut self, seconds: u64) {
        self.run(seconds, |_| ());
    }

    fn minutes(&mut self, counts: &[u32]) {
        for &count in counts {
            self.detector.record(KEY, count);
            self.silence(60);
        }
    }

    fn is_bursting(&self) -> bool {
        self.detector.is_bursting(&KEY)
    }
}

#[test]
fn the_published_vectors_have_their_deviations_and_verdicts() {
    let vectors = [
        ([65, 57, 55, 79, 68], 8.59, 0.13, false),
        ([111, 106, 113, 94, 126], 10.37, 0.09, false),
        ([262, 273, 297, 267, 285], 12.69, 0.05, false),
        ([1104, 1140, 1057, 1098, 1163], 36.52, 0.03, false),
        ([9, 28, 71, 123, 151], 54.13, 0.71, true),
        ([34, 66, 113, 239, 400], 134.33, 0.79, true),
        ([94, 138, 286, 383, 725], 225.04, 0.69, true),
        ([145, 208, 415, 850, 1388], 464.40, 0.77, true),
    ];
    for (history, deviation, variation, bursts) in vectors {
        let (mean, found) = published::spread(&history.map(f64::from));
        assert!((found - deviation).abs() < 0.006, "{history:?}: {found}");
        assert!((found / mean - variation).abs() < 0.006, "{history:?}: {}", found / mean);

        let mut stream = Stream::new(&Settings::thesis());
        stream.minutes(&history);
        stream.minutes(&[history[4] * 2]);
        assert_eq!(stream.is_bursting(), bursts, "{history:?}");
    }
}

#[test]
fn the_published_rule_needs_all_three_conditions_and_two_past_intervals() {
    let fires = |count, history: &[f64]| published::is_burst(count, history, &Settings::thesis());
    assert!(fires(101, &[10.0, 40.0]));
    assert!(!fires(100, &[10.0, 40.0]), "at the floor");
    assert!(fires(250, &[100.0, 300.0]));
    assert!(!fires(249, &[100.0, 300.0]), "under m + x*s");
    assert!(!fires(900, &[70.0, 130.0]), "s/m is r exactly");
    assert!(!fires(900, &[0.0, 0.0]), "s/m is undefined");
    assert!(!fires(900, &[10.0]));
}

#[test]
fn a_thesis_burst_lasts_while_in_the_top_k_and_then_for_the_countdown() {
    let mut stream = Stream::new(&Settings::thesis());
    stream.minutes(&[10, 40, 200]);
    assert_eq!(stream.changes, [Change::Started(KEY, Rule::Published, Time::from_secs(180))]);

    stream.minutes(&[1; 200]);
    stream.silence(59 * 60);
    stream.minutes(&[1]);
    stream.silence(61 * 60);
    assert!(stream.is_bursting(), "its return cancelled the first countdown");
    stream.silence(60);
    assert!(!stream.is_bursting());
}

#[test]
fn the_early_rule_fires_within_a_second_where_the_published_one_is_blind() {
    for (settings, fires) in [(Settings::default(), true), (Settings::thesis(), false)] {
        let mut stream = Stream::new(&settings);
        stream.silence(200);
        stream.run(1, |detector| detector.record(KEY, 500));
        assert_eq!(stream.is_bursting(), fires);
    }
}

#[test]
fn the_early_rule_needs_all_three_conditions() {
    assert!(early::is_burst(20, 0.0, 20) && !early::is_burst(19, 0.0, 20));
    assert!(early::is_burst(300, 100.0, 20) && !early::is_burst(299, 100.0, 20));
    assert!(early::is_burst(11, 2.0, 1) && !early::is_burst(10, 2.0, 1));
}

#[test]
fn steady_traffic_is_no_burst_even_if_it_begins_late_in_the_first_window() {
    let mut random = fastrand::Rng::with_seed(1);
    let mut stream = Stream::new(&Settings::default());
    stream.silence(7);
    stream.run(1200, |detector| (0..300).for_each(|_| detector.record(random.u64(..20), 1)));
    assert_eq!(stream.changes, []);
}

#[test]
fn a_flood_of_one_off_keys_neither_fakes_a_burst_nor_hides_a_large_one() {
    let mut stream = Stream::new(&Settings { counters: 50, top_k: 10, ..Settings::default() });
    let mut random = fastrand::Rng::with_seed(2);
    // The steady keys sit at the edge of what fifty counters can follow.
    let mut flood = |detector: &mut Detector<u64>| {
        for _ in 0..1000 {
            let key = if random.u8(..10) == 0 { random.u64(1..6) } else { random.u64(6..) };
            detector.record(key, 1);
        }
    };
    stream.run(420, &mut flood);
    assert_eq!(stream.changes, []);

    stream.run(3, |detector| {
        flood(detector);
        detector.record(KEY, 400);
    });
    assert!(stream.is_bursting());
}

#[test]
fn a_burst_ends_a_minute_after_its_rate_falls_back() {
    let mut stream = Stream::new(&Settings::default());
    stream.run(300, |detector| detector.record(KEY, 2));
    stream.run(20, |detector| detector.record(KEY, 100));
    stream.run(60, |detector| detector.record(KEY, 2));
    assert!(stream.is_bursting());
    stream.run(15, |detector| detector.record(KEY, 2));
    assert!(!stream.is_bursting());
    assert_eq!(stream.detector.bursts()[0].peak, 1000);
}

#[test]
fn a_burst_ends_when_its_rate_has_been_level_for_an_hour() {
    let mut stream = Stream::new(&Settings::default());
    stream.silence(30);
    stream.run(3600, |detector| detector.record(KEY, 50));
    assert!(stream.is_bursting());
    stream.run(600, |detector| detector.record(KEY, 50));
    assert!(!stream.is_bursting());
}

#[test]
fn decades_of_silence_pass_at_once() {
    let mut stream = Stream::new(&Settings::default());
    stream.minutes(&[10, 40, 200]);
    stream.second = 50 * 365 * 24 * 3600;
    stream.silence(1);
    assert!(!stream.is_bursting());
    stream.run(1, |detector| detector.record(KEY, 20));
    assert!(stream.is_bursting());
}
