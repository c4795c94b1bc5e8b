//! A node that watches one other, in virtual time.

use super::*;

const STEP: Duration = Duration::from_millis(200);
const FORGET: Duration = Duration::from_secs(60);

struct Watcher {
    roster: Roster,
    own: Beat,
    now: Instant,
    wall: Time,
    /// The other's field in Redis.
    field: Option<Beat>,
    given_up: Vec<Instant>,
}

impl Watcher {
    fn new() -> Self {
        let wall = Time::from_secs(1000);
        let beat = Beat { seat: Some("a:80".into()), started: wall, at: wall, ..Beat::default() };
        let (roster, now) = (Roster::new(FORGET), Instant::now());
        Self { roster, own: Beat::default(), now, wall, field: Some(beat), given_up: Vec::new() }
    }

    fn after_beats() -> Self {
        let mut watcher = Self::new();
        watcher.beating(20);
        watcher
    }

    fn pass(&mut self, time: Duration) {
        (self.now, self.wall) = (self.now + time, self.wall + time);
    }

    fn step(&mut self) {
        self.pass(STEP);
        let beats = self.field.iter().map(|beat| ("a".to_owned(), beat.clone()));
        self.roster.read(beats, self.now, self.wall);
        let review = self.roster.review(&self.own);
        self.field.take_if(|_| !review.forgotten.is_empty());
        if review.must_give_up {
            self.roster.note_given_up(Some(self.now));
            self.given_up.push(self.now);
        }
    }

    fn beating(&mut self, steps: u32) {
        for _ in 0..steps {
            let beat = self.field.as_mut().unwrap();
            (beat.count, beat.at) = (beat.count + 1, self.wall);
            self.step();
        }
    }

    fn waiting(&mut self, time: Duration) {
        (0..time.div_duration_f32(STEP).round() as u32).for_each(|_| self.step());
    }

    fn trust(&self) -> Duration {
        self.roster.trust(self.now)
    }
}

#[test]
fn a_silent_node_costs_all_answers_within_each_bound_until_it_is_forgotten() {
    for loses_field in [false, true] {
        let mut watcher = Watcher::after_beats();
        let fell = watcher.now;
        watcher.field.take_if(|_| loses_field);
        while watcher.now < fell + FORGET - STEP * 3 {
            watcher.step();
            let clean = watcher.given_up.last().copied().unwrap_or(fell);
            assert!(!watcher.trust().is_zero() && watcher.now + watcher.trust() <= clean + BOUND);
        }
        assert_eq!(watcher.roster.silent(), ["a:80"]);
        watcher.waiting(STEP * 3);
        let times = watcher.given_up.len();
        assert!(times <= 15 && watcher.given_up[times - 1] >= fell + FORGET - STEP * 2);
        watcher.waiting(FORGET);
        assert_eq!((watcher.given_up.len(), watcher.trust()), (times, BOUND));
        assert!(watcher.field.is_none() && watcher.roster.silent().is_empty());
    }
}

#[test]
fn a_node_that_has_left_costs_nothing_even_if_redis_brings_back_an_earlier_beat() {
    let mut watcher = Watcher::after_beats();
    let earlier = watcher.field.clone();
    watcher.field.as_mut().unwrap().left = true;
    watcher.beating(1);
    watcher.field = earlier;
    watcher.waiting(FORGET * 2);
    assert!(watcher.given_up.is_empty() && watcher.field.is_none());
}

#[test]
fn a_beat_that_was_long_on_its_way_vouches_for_nothing() {
    for beats in [20, 21] {
        let mut watcher = Watcher::new();
        watcher.beating(beats);
        let fell = watcher.now;
        watcher.waiting(Duration::from_secs(2));
        watcher.beating(1);
        assert!(watcher.now + watcher.trust() <= fell + BOUND);
    }
}

#[test]
fn after_an_outage_of_redis_nothing_is_trusted_or_given_up_until_the_other_is_back_or_late() {
    for is_back in [true, false] {
        let mut watcher = Watcher::after_beats();
        watcher.pass(FORGET * 2);
        watcher.waiting(Duration::from_secs(1));
        assert!(watcher.trust().is_zero());
        if is_back {
            watcher.beating(12)
        } else {
            watcher.waiting(STEP * 12)
        }
        assert!(!watcher.trust().is_zero());
        assert_eq!(watcher.given_up.len(), usize::from(!is_back));
        assert_eq!(watcher.roster.silent().len(), usize::from(!is_back));
    }
}

#[test]
fn short_outages_of_redis_do_not_keep_a_dead_node_for_ever() {
    let mut watcher = Watcher::after_beats();
    for _ in 0..7 {
        watcher.waiting(FORGET / 6);
        watcher.pass(SILENCE);
    }
    assert!(watcher.field.is_none());
}

#[test]
fn a_node_is_forgotten_at_once_for_its_successor_but_not_for_its_twin() {
    for is_twin in [false, true] {
        let mut watcher = Watcher::after_beats();
        watcher.own = Beat { seat: Some("a:80".into()), started: watcher.wall, ..Beat::default() };
        watcher.beating(u32::from(is_twin) * 5);
        watcher.waiting(BOUND * 3);
        assert_eq!(watcher.given_up.len(), if is_twin { 3 } else { 1 });
    }
}

#[test]
fn a_beat_that_is_old_when_first_seen_is_a_dead_node_or_a_wrong_clock() {
    for is_alive in [false, true] {
        let mut watcher = Watcher::new();
        watcher.wall = watcher.wall + FORGET * 2;
        watcher.step();
        assert!(watcher.trust().is_zero());
        watcher.beating(u32::from(is_alive) * 60);
        watcher.waiting(SILENCE);
        assert_eq!(watcher.field.is_some(), is_alive);
        assert_eq!(watcher.given_up.len(), usize::from(!is_alive));
    }
}

#[test]
fn nodes_past_the_limit_count_as_unheard() {
    let (mut roster, now) = (Roster::new(FORGET), Instant::now());
    roster.read((0..=MOST_MEMBERS).map(|id| (id.to_string(), Beat::default())), now, Time(0));
    assert_eq!((roster.members.len(), roster.trust(now)), (MOST_MEMBERS, Duration::ZERO));
}

/// Every later release must read this, and write what this one can read.
#[test]
fn a_beat_keeps_its_format() {
    let json = r#"{"seat":"a 0.0.0.0:80","started":1,"at":2,"count":3,"left":true}"#;
    assert_eq!(serde_json::to_string(&serde_json::from_str::<Beat>(json).unwrap()).unwrap(), json);
}
