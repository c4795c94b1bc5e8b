//! `responseHeader`, which alone says that an answer is partial: reading it, and taking it out for
//! a client that wants none.

use std::collections::HashMap;
use std::ops::Range;

use quick_xml::events::Event;
use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::value::RawValue;

use super::{Solr, all_params, is_on, javabin, literal};
use crate::domain::engine::call::{Body, Call};
use crate::domain::engine::{Engine, OptionalHeader, Wanted, bypass_if};
use crate::domain::query::Key;
use crate::support::reason::Reason;

pub const NAME: &str = "responseHeader";

/// The header's plain members, with their values as text.
pub type Flags = Vec<(String, String)>;

pub fn judge(answer: &[u8]) -> Result<(), Reason> {
    let flags = match answer.trim_ascii_start() {
        [javabin::VERSION, ..] => javabin::header(answer),
        [b'<', ..] => xml_header(answer).map(|header| header.map(|(flags, _)| flags)),
        _ => json_header(answer).or_else(|| literal::header(answer)),
    };
    let flags = flags.ok_or(Reason::Unreadable)?.ok_or(Reason::HiddenFlags)?;
    let is_partial = |(name, value): &(String, String)| {
        let is_false = value.eq_ignore_ascii_case("false");
        match &**name {
            "status" => value != "0",
            "partialResults" | "segmentTerminatedEarly" | "maxHitsTerminatedEarly" => !is_false,
            // The node may not know of newer replicas.
            "zkConnected" => is_false,
            _ => false,
        }
    };
    bypass_if([(flags.iter().any(is_partial), Reason::Partial)])
}

/// `None` if it is not JSON, and `Some(None)` if it has no header. So with the other formats.
fn json_header(answer: &[u8]) -> Option<Option<Flags>> {
    #[derive(Deserialize)]
    struct Answer<'a> {
        #[serde(rename = "responseHeader", borrow)]
        header: Option<HashMap<String, &'a RawValue>>,
        error: Option<IgnoredAny>,
    }
    let Answer { header, error } = serde_json::from_slice(answer).ok()?;
    if error.is_some() {
        return Some(Some(vec![("status".into(), "error".into())]));
    }
    let text = |(name, value): (String, &RawValue)| (name, value.get().to_owned());
    Some(header.map(|header| header.into_iter().map(text).collect()))
}

/// Also gives the header's place, up to the next tag.
fn xml_header(answer: &[u8]) -> Option<Option<(Flags, Range<usize>)>> {
    let text =
        str::from_utf8(answer).ok().filter(|text| text.trim_end().ends_with("</response>"))?;
    let mut reader = quick_xml::Reader::from_str(text);
    reader.config_mut().expand_empty_elements = true;
    let (mut depth, mut start, mut flags) = (0_usize, 0, Flags::new());
    loop {
        let before = usize::try_from(reader.buffer_position()).ok()?;
        match reader.read_event().ok()? {
            Event::Start(tag) => {
                depth += 1;
                let name = tag
                    .try_get_attribute("name")
                    .ok()?
                    .map(|attribute| attribute.value.into_owned());
                match depth {
                    2 if name.as_deref() == Some(NAME) => start = before,
                    2 => return Some(None),
                    3 => flags.push((name.unwrap_or_default(), String::new())),
                    _ => {}
                }
            }
            Event::Text(part) if depth == 3 => flags.last_mut()?.1 += &part,
            Event::End(_) if depth == 2 => {
                let end = usize::try_from(reader.buffer_position()).ok()?;
                return Some(Some((flags, start..end + text.get(end..)?.find('<')?)));
            }
            Event::End(_) if depth <= 1 => return Some(None),
            Event::End(_) => depth -= 1,
            Event::Eof => return None,
            _ => {}
        }
    }
}

pub struct ResponseHeader;

impl OptionalHeader for ResponseHeader {
    fn wanted(&self, call: &Call, depth: usize) -> Wanted {
        let body = Body::parse(call.bytes, Solr.format(call, call.bytes), depth);
        let first =
            |name| all_params(call, &body).find(|param| param.0 == name).map(|param| param.1);
        match first("omitHeader") {
            Some(value) if is_on(&value) => Wanted::No,
            Some(_) => Wanted::Yes,
            None => {
                let [handler, sets] =
                    ["qt", "useParams"].map(|name| first(name).unwrap_or_default());
                Wanted::UpTo(Key::of(&[call.path.as_bytes(), handler.as_bytes(), sets.as_bytes()]))
            }
        }
    }

    fn demand(&self) -> &'static str {
        "omitHeader=false"
    }

    fn remove(&self, answer: &[u8]) -> Option<Vec<u8>> {
        let place = match answer.trim_ascii_start() {
            [javabin::VERSION, ..] => return javabin::without_header(answer),
            [b'<', ..] => xml_header(answer)??.1,
            _ => literal::place_of_header(answer)?,
        };
        Some([answer.get(..place.start)?, answer.get(place.end..)?].concat())
    }
}
