//! The request lines of Solr's own log.

use crate::logs::record::{Record, Role};
use crate::logs::skip::Skip;

/// `time INFO (thread) [c:name] logger [core] webapp=/solr path=/select params={q=tea} status=0`
pub fn parse(line: &str, record: &mut Record) -> Result<(), Skip> {
    let (before, rest) = line.split_once(" path=").ok_or(Skip::NotSearch)?;
    let (path, rest) = rest.split_once(" params={").ok_or(Skip::NotSearch)?;
    let (params, outcome) = rest.rsplit_once('}').ok_or(Skip::Malformed)?;
    let status = value(outcome, "status=").ok_or(Skip::Malformed)?;
    if params.split('&').any(|param| param == "isShard=true") {
        return Err(Skip::Shard);
    }
    // A slow request is logged a second time.
    if before.contains("slow:") {
        return Err(Skip::NotSearch);
    }
    let bracketed = || Some(before.rsplit_once('[')?.1.split_once(']')?.0.trim());
    let core = value(before, "c:").or_else(|| value(before, "x:")).or_else(bracketed);
    let core = core.filter(|core| !core.is_empty() && !core.contains(' '));
    let target = &mut record[Role::Target];
    target.push_str(value(before, "webapp=").filter(|app| app.starts_with('/')).unwrap_or("/solr"));
    target.extend(core.into_iter().flat_map(|core| ["/", core]));
    target.extend([path, "?", &params.replace('#', "%23")]);
    record.set(Role::Status, if status == "0" { "200" } else { status });
    record.set(Role::Time, time(before).unwrap_or_default());
    Ok(())
}

fn value<'a>(text: &'a str, name: &str) -> Option<&'a str> {
    let mut values = text.split([' ', '[', ']']).filter_map(|word| word.strip_prefix(name));
    values.find(|value| !value.is_empty())
}

/// The time comes first, or after the level in Solr 4 and 5.
fn time(before: &str) -> Option<&str> {
    let is_start = |at: &usize| before[*at..].chars().nth(4) == Some('-');
    let start = before.match_indices(['1', '2']).map(|(at, _)| at).find(is_start)?;
    let end = before[start..].find(|c: char| !c.is_ascii_digit() && !"-:.,+ TZ".contains(c))?;
    Some(before[start..start + end].trim_end_matches([' ', 'T']))
}
