//! The rule against a small engine whose every answer is exact.

use std::collections::BTreeMap;

use proptest::prelude::*;
use serde_json::{Value, json};

use super::*;

const WORDS: [&str; 8] = ["green", "greet", "tea", "teapot", "black", "cup", "sencha", "mug"];
const PAGE: usize = 2;

type Index = BTreeMap<String, Value>;

#[derive(Clone, Debug)]
struct Query {
    words: Vec<&'static str>,
    needs_all: bool,
    by_price: bool,
    cheaper_than: Option<u64>,
    page: usize,
}

impl Query {
    /// The page, and the number of matches. Without an order it ranks by `rank`, unasked.
    fn run(&self, index: &Index) -> (Vec<Value>, usize) {
        let matches = |document: &&Value| {
            let title = document["title"].as_str().unwrap_or_default();
            let has = |word: &&str| title.split(' ').any(|title_word| title_word.starts_with(word));
            let has_words = if self.needs_all {
                self.words.iter().all(has)
            } else {
                self.words.iter().any(has)
            };
            (has_words || self.words.is_empty())
                && self
                    .cheaper_than
                    .is_none_or(|most| document["price"].as_u64().is_some_and(|price| price < most))
        };
        let mut found: Vec<_> = index.values().filter(matches).cloned().collect();
        found.sort_by_key(|document| {
            document[if self.by_price { "price" } else { "rank" }].as_u64()
        });
        (found.iter().skip(self.page * PAGE).take(PAGE).cloned().collect(), found.len())
    }

    fn footprint(&self, page: &[Value]) -> Footprint {
        let clause = |text: &str| Clause::any_word(text, Spelling::Exact);
        let clauses = match self.needs_all {
            true => self.words.iter().filter_map(|word| clause(word)).collect(),
            false => Vec::from_iter(clause(&self.words.join(" "))),
        };
        let uses_price = self.by_price || self.cheaper_than.is_some();
        Footprint::of(vec![Search {
            clauses,
            fields: Some(if uses_price { "title price" } else { "title" }.into()),
            hits: page.iter().map(|document| Hit { id: None, document }).collect(),
            skips_hits: self.page > 0,
            only_counts: false,
        }])
        .unwrap()
    }
}

/// Applies a write, and gives it as the proxy would have read it.
fn write(index: &mut Index, id: u8, action: Action, mut fields: Value, is_read: bool) -> Document {
    let id = id.to_string();
    let old = index.get(&id).cloned();
    fields["id"] = id.clone().into();
    match (action, old.clone()) {
        (Action::Create, Some(_)) | (Action::Patch, None) => {}
        (Action::Delete, _) => (fields, _) = (Value::Null, index.remove(&id)),
        (Action::Patch | Action::Merge, Some(mut merged)) => {
            merged.as_object_mut().unwrap().extend(fields.as_object().unwrap().clone());
            index.insert(id.clone(), merged);
        }
        _ => _ = index.insert(id.clone(), fields.clone()),
    }
    let mut document = Document::new(Some(id), action, fields);
    if is_read && document.before == Before::Unknown {
        document.before = old.map_or(Before::Absent, Before::Known);
    }
    document
}

fn words() -> impl Strategy<Value = Vec<&'static str>> {
    prop::collection::vec(prop::sample::select(&WORDS[..]), 0..3)
}

fn fields() -> impl Strategy<Value = Value> {
    let some = |values| prop::option::weighted(0.6, values);
    let title = words().prop_map(|words| json!(words.join(" "))).boxed();
    let number = || (0..9_u64).prop_map(Value::from).boxed();
    (some(title), some(number()), some(number())).prop_map(|(title, price, rank)| {
        let fields = [("title", title), ("price", price), ("rank", rank)];
        fields.into_iter().filter_map(|(name, value)| Some((name, value?))).collect()
    })
}

fn query() -> impl Strategy<Value = Query> {
    (words(), any::<[bool; 2]>(), prop::option::of(0..9_u64), 0..2_usize).prop_map(
        |(words, [needs_all, by_price], cheaper_than, page)| Query {
            words,
            needs_all,
            by_price,
            cheaper_than,
            page,
        },
    )
}

proptest! {
    #![proptest_config(crate::seeded(400))]

    /// Its page is always right, and its count too if the documents could be read first. That
    /// holds for a table so small that most marks collide.
    #[test]
    fn an_answer_that_is_spared_has_not_changed(
        stock in prop::collection::vec(fields(), 12),
        queries in prop::collection::vec(query(), 12),
        writes in prop::collection::vec((0..16_u8, 0..5_usize, fields()), 1..4),
        [is_read, knows_schema] in any::<[bool; 2]>(),
        bytes in prop::sample::select(&[256, 1 << 16][..]),
    ) {
        let mut index = Index::new();
        for (id, fields) in (0..).zip(stock) {
            write(&mut index, id, Action::Create, fields, false);
        }
        let before: Vec<_> = queries.iter().map(|query| query.run(&index)).collect();
        let mut timeline = Timeline::new(bytes);
        let ranking = knows_schema.then(|| vec!["rank".into()]);
        let schema = Schema { id_field: None, ranking, has_no_stems: knows_schema };
        for (stamp, (id, action, fields)) in (1..).zip(writes) {
            let action = [Action::Create, Action::Replace, Action::Patch, Action::Merge, Action::Delete][action];
            let documents = [write(&mut index, id, action, fields, is_read)];
            let marks = Marks::of(&documents, "id", &schema).unwrap();
            timeline.record(&marks, stamp);
        }
        for (query, (page, count)) in queries.iter().zip(before) {
            if query.footprint(&page).touched_by(&timeline.since(0)).is_none() {
                let now = query.run(&index);
                prop_assert_eq!(&now.0, &page, "{:?}", query);
                prop_assert!(now.1 == count || !is_read, "{:?}", query);
            }
        }
    }
}

fn adds(title: &str) -> Marks {
    Marks::of(
        &[Document::new(None, Action::Create, json!({ "title": title }))],
        "id",
        &Schema::default(),
    )
    .unwrap()
}

fn search_for(text: &str, spelling: Spelling, hits: &[Value]) -> Footprint {
    let hits = hits.iter().map(|document| Hit { id: None, document }).collect();
    let clauses = Vec::from_iter(Clause::any_word(text, spelling));
    Footprint::of(vec![Search { clauses, hits, ..Search::default() }]).unwrap()
}

#[test]
fn words_match_as_engines_spell_them_and_no_others_do() {
    let touches = |query, spelling, title| {
        search_for(query, spelling, &[]).touched_by(&adds(title)).is_some()
    };
    let exact = [
        ("te", "Teapot"),
        ("shoes", "shoe"),
        ("cafe", "Café"),
        ("email", "e-mail"),
        ("fi", "WiFi6"),
        ("茶", "緑茶"),
    ];
    for (query, title) in exact {
        assert!(touches(query, Spelling::Exact, title), "{query}");
    }
    let loose = [
        ("xebra", "zebra"),
        ("lbrary", "library"),
        ("grene", "green"),
        ("cats", "cat"),
        ("cities", "city"),
        ("icecream", "ice cream"),
    ];
    for (query, title) in loose {
        assert!(touches(query, Spelling::Loose, title), "{query}");
    }
    assert!(!touches("xebra", Spelling::Exact, "zebra"));
    assert!(!touches("green tea", Spelling::Loose, "black coffee"));
}

#[test]
fn a_hit_without_the_words_shows_that_any_document_may_match() {
    let touched = |title| {
        search_for("sofa", Spelling::Loose, &[json!({ "id": 1, "title": title })])
            .touched_by(&adds("settee"))
    };
    assert_eq!([touched("sofa"), touched("couch")], [None, Some(Rule::MatchesWords)]);
}

#[test]
fn a_timeline_forgets_no_id_field() {
    let mut timeline = Timeline::new(1 << 16);
    let answer = search_for("tea", Spelling::Exact, &[json!({ "id": 1 })]);
    timeline.record(&Marks::of(&[], "id", &Schema::default()).unwrap(), 1);
    assert_eq!(answer.touched_by(&timeline.since(0)), None);
    timeline.record(&Marks::of(&[], "sku", &Schema::default()).unwrap(), 2);
    assert_eq!(answer.touched_by(&timeline.since(0)), Some(Rule::HiddenIds));
    assert_eq!(answer.touched_by(&timeline.since(2)), None);
}
