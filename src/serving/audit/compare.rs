//! Whether two answers say the same. No I/O.
//!
//! Timings and request ids don't count. The usual ones are known by name. Any other is
//! learnt: it is a value with a digit in it that changes when the same request is sent again.

use foldhash::HashMap;
use serde_json::Value;

use crate::domain::query::Key;

/// An answer with more is not being timed; its results are changing.
const MOST_NOISE: usize = 16;
/// A run of letters this long may be a token that happens to have no digit.
const SHORTEST_TOKEN: usize = 24;

/// The names of timings and request ids, in lower case and without separators. `ms` may follow.
const PASSING: [&str; 19] = [
    "correlationid",
    "cputime",
    "elapsed",
    "executiontime",
    "generatedat",
    "latency",
    "processingtime",
    "qtime",
    "queryms",
    "querytime",
    "queryuid",
    "requestid",
    "requestuid",
    "responsetime",
    "searchtime",
    "timestamp",
    "took",
    "traceid",
    "walltime",
];
/// Names that a result may have too, so they count only where JSON shows that they are not in one.
const AMBIGUOUS: [&str; 2] = ["duration", "time"];
/// The most that stands between a name and its value, as in `"took": "`.
const LONGEST_GAP: usize = 4;

/// Where a value stands: after which word, and how many values on.
pub type Place = u64;

/// The places at which one path's answers change on every request.
#[derive(Clone, Default)]
pub struct Noise(Vec<Place>);

impl Noise {
    /// Learns from two answers to one request.
    pub fn learn(&mut self, one: &Answer, other: &Answer) {
        let values = one.differing_values(other).unwrap_or_default();
        values.into_iter().for_each(|(place, _)| self.add(place));
    }

    pub fn add(&mut self, place: Place) {
        if !self.has(place) && self.0.len() < MOST_NOISE {
            self.0.push(place);
        }
    }

    pub fn has(&self, place: Place) -> bool {
        self.0.contains(&place)
    }

    pub fn places(&self) -> &[Place] {
        &self.0
    }
}

#[derive(PartialEq)]
pub struct Answer {
    status: u16,
    text: Vec<u8>,
}

impl Answer {
    pub fn new(status: u16, body: &[u8]) -> Self {
        let json = serde_json::from_slice(body).ok().filter(Value::is_object).map(|mut json| {
            remove_passing(&mut json);
            json.sort_all_objects();
            json.to_string().into_bytes()
        });
        Self { status, text: json.unwrap_or_else(|| without_passing(body)) }
    }

    pub(super) fn json(&self) -> Option<Value> {
        serde_json::from_slice(&self.text).ok().filter(Value::is_object)
    }

    pub(super) fn set_json(&mut self, json: &Value) {
        self.text = json.to_string().into_bytes();
    }

    /// Its text in pieces, each with its place if it is a value with a digit in it.
    fn pieces(&self) -> impl Iterator<Item = (&[u8], Option<Place>)> {
        let (mut word, mut values) = (&b""[..], 0_u64);
        words_and_gaps(&self.text).map(move |piece| {
            let is_token =
                piece.len() >= SHORTEST_TOKEN && piece.iter().all(u8::is_ascii_alphabetic);
            if is_token || piece.iter().any(u8::is_ascii_digit) {
                values += 1;
                return (piece, Some(u64::from(crc32fast::hash(word)) << 32 | values));
            }
            if piece.first().is_some_and(is_in_word) {
                (word, values) = (piece, 0);
            }
            (piece, None)
        })
    }

    /// Equal for answers that differ in no more than their noise.
    pub fn digest(&self, noise: &Noise) -> Key {
        let mut hasher = blake3::Hasher::new();
        let mut is_unused = vec![true; noise.0.len()];
        for (piece, place) in self.pieces() {
            // A place that comes again is in a list of results.
            let known = place.and_then(|place| noise.0.iter().position(|known| *known == place));
            if !known.is_some_and(|known| std::mem::take(&mut is_unused[known])) {
                hasher.update(piece);
            }
        }
        Key::of(&[&self.status.to_le_bytes(), hasher.finalize().as_bytes()])
    }

    /// The places at which the two differ, each with a hash of the `other`'s value, if that might
    /// all be noise.
    pub fn differing_values(&self, other: &Self) -> Option<Vec<(Place, u32)>> {
        let (mut theirs, mut seen, mut places) = (other.pieces(), HashMap::default(), Vec::new());
        for (piece, place) in self.pieces() {
            let (their_piece, their_place) = theirs.next()?;
            if piece != their_piece {
                let place = place.filter(|_| place == their_place && places.len() < MOST_NOISE)?;
                places.push((place, crc32fast::hash(their_piece)));
            }
            *seen.entry(place).or_insert(0) += 1;
        }
        let is_alike = self.status == other.status && theirs.next().is_none();
        (is_alike && places.iter().all(|(place, _)| seen[&Some(*place)] == 1)).then_some(places)
    }
}

fn is_in_word(byte: &u8) -> bool {
    byte.is_ascii_alphanumeric() || b".-_".contains(byte)
}

fn words_and_gaps(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    text.chunk_by(|left, right| is_in_word(left) == is_in_word(right))
}

fn is_among(names: &[&str], name: &[u8]) -> bool {
    let letters = name.iter().filter(|byte| !b"_-".contains(byte)).map(u8::to_ascii_lowercase);
    let name: Vec<_> = letters.collect();
    let forms = [&name[..], name.strip_suffix(b"ms").unwrap_or_default()];
    names.iter().any(|known| forms.contains(&known.as_bytes()))
}

/// A page without the value that follows each such name. A name that comes again is in a list of
/// results, and keeps its values.
fn without_passing(page: &[u8]) -> Vec<u8> {
    let mut values = HashMap::default();
    let (mut name, mut name_end, mut end) = (&b""[..], 0, 0);
    for piece in words_and_gaps(page) {
        let start = end;
        end += piece.len();
        if !piece.first().is_some_and(is_in_word) {
            continue;
        }
        let is_value = start - name_end <= LONGEST_GAP && piece.iter().any(u8::is_ascii_digit);
        if is_value && is_among(&PASSING, name) {
            values.entry(name).and_modify(|range| *range = 0..0).or_insert(start..end);
        }
        (name, name_end) = (piece, end);
    }
    let mut values: Vec<_> = values.into_values().collect();
    values.sort_by_key(|value| value.start);
    let (mut kept, mut from) = (Vec::with_capacity(page.len()), 0);
    for value in values.into_iter().filter(|value| !value.is_empty()) {
        kept.extend_from_slice(&page[from..value.start]);
        from = value.end;
    }
    kept.extend_from_slice(&page[from..]);
    kept
}

/// Within a list, a `duration` is more likely a song's. Only a multi-search has a list of answers.
fn remove_passing(value: &mut Value) {
    let Value::Object(members) = value else { return };
    members.retain(|name, value| {
        let is_passing =
            is_among(&PASSING, name.as_bytes()) || is_among(&AMBIGUOUS, name.as_bytes());
        !is_passing || value.is_array() || value.is_object()
    });
    for (name, value) in members {
        let items = value.as_array_mut().filter(|_| matches!(&**name, "results" | "responses"));
        let is_answer =
            |item: &&mut Value| item.get("hits").is_some() || item.get("grouped_hits").is_some();
        items.into_iter().flatten().filter(is_answer).for_each(remove_passing);
        remove_passing(value);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_timings_and_request_ids_may_differ() {
        let of = |body: &str| Answer::new(200, body.as_bytes()).digest(&Noise::default());
        assert_eq!(
            of(r#"{"took":1,"meta":{"request_id":"a","query_ms":2},"hits":[1]}"#),
            of(r#"{"took":7,"meta":{"request_id":"b","query_ms":3},"hits":[1]}"#)
        );
        assert_ne!(of(r#"{"query":"Tea"}"#), of(r#"{"query":"tea"}"#));
        assert_ne!(of(r#"{"hits":[{"duration":1}]}"#), of(r#"{"hits":[{"duration":2}]}"#));
        assert_ne!(of(r#"{"results":[{"time":1}]}"#), of(r#"{"results":[{"time":2}]}"#));
        assert_eq!(of(r#"{"results":[{"hits":[],"took":1}]}"#), of(r#"{"results":[{"hits":[]}]}"#));
        assert_ne!(of("<p>Tea</p>"), of("<p>tea</p>"));
        assert_eq!(
            of(r#"<p>Queries took 1.5ms<script>set({"cputime":"0.002","n":1})"#),
            of(r#"<p>Queries took 12ms<script>set({"cputime":"0.001","n":1})"#)
        );
        assert_ne!(of("took 1ms, found 1"), of("took 1ms, found 2"));
        assert_ne!(of("<li>took 1 day<li>took 2 days"), of("<li>took 3 day<li>took 2 days"));
        assert_ne!(of("<p>Duration: 3"), of("<p>Duration: 4"));
    }

    #[test]
    fn what_changes_between_two_answers_to_one_request_is_noise_but_never_its_results() {
        let page = |time, ids: [u8; 2]| {
            let [first, second] = ids;
            Answer::new(200, format!("<li id={first}><li id={second}><!-- {time} s -->").as_bytes())
        };
        let mut noise = Noise::default();
        noise.learn(&page("0.31", [1, 2]), &page("0.2", [1, 2]));
        noise.learn(&page("0.31", [1, 2]), &page("0.31", [3, 2]));
        let digest = page("0.4", [1, 2]).digest(&noise);
        assert_eq!(page("1.07", [1, 2]).digest(&noise), digest);
        assert_ne!(page("0.4", [3, 2]).digest(&noise), digest);
    }
}
