//! Prediction's readers. An input is a write, the answer to its reads, a search and its answer.

#![no_main]

mod common;

use http::Uri;
use rafaga::unstable::parsers::{Before, Marks, Payload, Plan, Planner};

/// The marks of the whole write, and those of each of its documents.
fn marks(planner: &Planner, write: &[u8], found: &[u8]) -> Option<(Marks, Vec<Marks>)> {
    let (write, reader) = (common::request(write)?, planner.writes().documents()?);
    if let Some(target) = planner.writes().schema_target((&write).into()) {
        target.parse::<Uri>().unwrap();
    }
    let mut schema = reader.schema(serde_json::from_slice(found).ok().as_ref());
    schema.id_field.get_or_insert("id".into());
    let mut batch = planner.writes().batch((&write).into(), write.body(), &schema)?;
    for read in &batch.reads {
        assert!(read.target.starts_with('/') && read.target.parse::<Uri>().is_ok());
        let documents = &mut batch.documents[read.documents.clone()];
        let Some(found) = reader.found(200, found, documents, &batch.id_field) else { continue };
        let unknown: Vec<_> =
            documents.iter_mut().filter(|own| own.before == Before::Unknown).collect();
        assert_eq!(unknown.len(), found.len(), "a document would get another's past");
        unknown.into_iter().zip(found).for_each(|(own, before)| own.before = before);
    }
    let of = |documents| Marks::of(documents, &batch.id_field, &schema);
    Some((of(&batch.documents)?, batch.documents.chunks(1).filter_map(of).collect()))
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let [write, found, search, answer] = common::parts(data);
    for planner in common::PLANNERS.iter().filter(|planner| planner.writes().documents().is_some())
    {
        let footprint = common::request(search).and_then(|search| {
            let (head, body) = ((&search).into(), *search.body());
            let Plan::Lookup(lookup) = planner.plan(head, Payload::Whole(body)) else {
                return None;
            };
            planner.planned(head, body, &lookup).footprint(answer)
        });
        let Some((whole, each)) = marks(planner, write, found) else { continue };
        assert_eq!(Marks::try_from(String::from(whole.clone())).unwrap(), whole);
        if let Some(footprint) = footprint.filter(|own| own.touched_by(&whole).is_none()) {
            assert!(each.iter().all(|marks| footprint.touched_by(marks).is_none()));
        }
    }
});
