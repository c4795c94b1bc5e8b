//! The outline of an answer in JSON, Ruby, Python or PHP. All four are brackets, commas and quoted
//! text, so one pass finds the members of an object without knowing more.

use std::ops::Range;

use super::header::{Flags, NAME};

/// Solr has a few dozen at the top of an answer, or in its header.
const MOST_MEMBERS: usize = 1024;

/// The members of the one object that `text` holds, each from its name to its end.
fn members(text: &[u8]) -> Option<Vec<Range<usize>>> {
    let (mut members, mut depth, mut start) = (Vec::new(), 0_usize, None);
    let mut bytes = text.iter().copied().enumerate();
    while let Some((at, byte)) = bytes.next() {
        match byte {
            b'"' | b'\'' => {
                start = start.or((depth == 1).then_some(at));
                loop {
                    match bytes.next()?.1 {
                        b'\\' => _ = bytes.next(),
                        own if own == byte => break,
                        _ => {}
                    }
                }
            }
            b'{' | b'[' | b'(' => depth += 1,
            b',' if depth == 1 && members.len() < MOST_MEMBERS => members.push(start.take()?..at),
            b',' if depth == 1 => return None,
            b'}' | b']' | b')' if depth == 1 => {
                members.extend(start.map(|start| start..at));
                return text[at + 1..].trim_ascii().is_empty().then_some(members);
            }
            b'}' | b']' | b')' => depth = depth.checked_sub(1)?,
            _ => {}
        }
    }
    None
}

fn name_and_value(member: &[u8]) -> Option<(&str, &[u8])> {
    let (quote, rest) = member.split_first()?;
    let (name, value) = rest.split_at(rest.iter().position(|byte| byte == quote)?);
    let value = value[1..].trim_ascii_start();
    let value = value.strip_prefix(b":").or(value.strip_prefix(b"=>"))?;
    Some((str::from_utf8(name).ok()?, value.trim_ascii()))
}

fn position_of_header(answer: &[u8], members: &[Range<usize>]) -> Option<usize> {
    let is_header = |member: &Range<usize>| {
        name_and_value(&answer[member.clone()]).is_some_and(|(name, _)| name == NAME)
    };
    members.iter().position(is_header)
}

/// For Ruby, Python and PHP, whose names have single quotes. Broken JSON is not read leniently.
pub fn header(answer: &[u8]) -> Option<Option<Flags>> {
    let top =
        members(answer).filter(|top| top.iter().all(|member| answer[member.start] == b'\''))?;
    let Some(place) = position_of_header(answer, &top) else { return Some(None) };
    let header = name_and_value(&answer[top[place].clone()])?.1;
    let flag = |member: Range<usize>| {
        let (name, value) = name_and_value(&header[member])?;
        Some((name.to_owned(), String::from_utf8_lossy(value).into_owned()))
    };
    members(header)?.into_iter().map(flag).collect::<Option<_>>().map(Some)
}

/// With the comma that goes with it.
pub fn place_of_header(answer: &[u8]) -> Option<Range<usize>> {
    let top = members(answer)?;
    let place = position_of_header(answer, &top)?;
    Some(match (place.checked_sub(1), top.get(place + 1)) {
        (_, Some(next)) => top[place].start..next.start,
        (Some(before), None) => top[before].end..top[place].end,
        (None, None) => top[place].clone(),
    })
}
