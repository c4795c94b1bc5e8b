//! What a line says, whatever its format, and the names that logs give to those things.

use std::fmt;
use std::ops::{Index, IndexMut};

use super::shards::Part;
use crate::domain::query::Key;

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Role {
    Time,
    /// The day, where the time is only that of the day.
    Date,
    Query,
    /// A target, a URL or a request line.
    Target,
    /// The query string, where the target is only a path.
    Params,
    Method,
    Status,
    Bytes,
    /// How many searches a row of a report stands for.
    Count,
    Body,
}

impl fmt::Display for Role {
    fn fmt(&self, to: &mut fmt::Formatter) -> fmt::Result {
        to.write_str(&format!("{self:?}").to_lowercase())
    }
}

pub const ROLES: usize = Role::Body as usize + 1;

/// As `plain_name` gives them, the likeliest first.
const NAMES: [(Role, &str); ROLES] = [
    (
        Role::Time,
        "timestamp time datetime ts timeiso8601 timelocal querytime searchtime eventtime \
         createdat starttime startedat startutc edgestarttimestamp asctime datehourminute \
         datehourandminute datehour seconds epoch unixtime msec timestampms timems when t",
    ),
    (Role::Date, "date day searchdate querydate eventdate dayindex"),
    (
        Role::Query,
        "query q searchquery querytext searchterm searchterms searchphrase searchkeyword \
         searchtext searchqueries topqueries queries keyword keywords paramsq paramsquery search term terms phrase text",
    ),
    (
        Role::Target,
        "target requesturi urloriginal request requestline requesturl httprequestrequesturl \
         clientrequesturi reqoriginalurl requrl httpurl url uri requestpath urlpath path csuristem",
    ),
    (Role::Params, "args querystring urlquery csuriquery params"),
    (
        Role::Method,
        "method requestmethod httpmethod httprequestmethod clientrequestmethod reqmethod requestverb verb \
         csmethod",
    ),
    (
        // A bare `status` may be a level, such as `info`, where another field has the code.
        Role::Status,
        "statuscode httpstatus httpstatuscode resstatuscode httpresponsestatuscode status \
         responsestatus edgeresponsestatus scstatus downstreamstatus httprequeststatus responsecode \
         elbstatuscode",
    ),
    (
        Role::Bytes,
        "bytes bodybytessent bytessent responsebytes responsesize httpresponsebodybytes \
         sizebytes sentbytes scbytes edgeresponsebytes downstreamcontentsize httprequestresponsesize size \
         sizekb",
    ),
    (
        Role::Count,
        "totalsearches searches totaluniquesearches uniquesearches searchcount numsearches \
         numberofsearches nbsearches searchvolume eventcount doccount occurrences frequency freq \
         count cnt querycount uses total volume requests times n num popularity nbvisits sessions \
         clicks anzahl",
    ),
    (Role::Body, "body requestbody"),
];

/// A name without case, punctuation, or a unit in brackets.
pub fn plain_name(name: &str) -> String {
    let name = name.split(['(', '[', '（']).find(|part| !part.is_empty()).unwrap_or_default();
    name.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

/// The role of a column or field, and its rank among rivals: lower is better.
pub fn role_of(name: &str, chosen: &[(Role, String)]) -> Option<(Role, usize)> {
    let plain = plain_name(name);
    let is_it = |candidate: &str| {
        candidate == name || (!plain.is_empty() && plain_name(candidate) == plain)
    };
    if let Some((role, _)) = chosen.iter().find(|(_, candidate)| is_it(candidate)) {
        return Some((*role, 0));
    }
    let is_chosen = |role| chosen.iter().any(|(candidate, _)| *candidate == role);
    // A target beats a query, so a guessed one would undo the user's choice of query.
    let is_open = |role| !(is_chosen(role) || (role == Role::Target && is_chosen(Role::Query)));
    NAMES.iter().find_map(|&(role, names)| {
        let rank = names.split(' ').position(|known| known == plain)?;
        is_open(role).then_some((role, rank + 1))
    })
}

/// A role that the line lacks is empty.
#[derive(Default)]
pub struct Record {
    fields: [String; ROLES],
    pub headers: Vec<(String, String)>,
    /// Only our own access log has these two.
    pub key: Option<Key>,
    pub credentials: bool,
    /// The length of the target's context path, which the upstream's URL may hold instead.
    pub context: usize,
    /// For a line that may be one of several for its search.
    pub part: Option<Box<Part>>,
}

impl Record {
    pub fn clear(&mut self) {
        self.fields.iter_mut().for_each(String::clear);
        self.headers.clear();
        (self.key, self.credentials, self.context, self.part) = (None, false, 0, None);
    }

    pub fn set(&mut self, role: Role, value: &str) {
        self[role].clear();
        // A dash is how web servers write "none".
        if value != "-" || role == Role::Query {
            self[role].push_str(value);
        }
    }

    /// Brings the day into the time, and a request line and a query string into the target.
    pub fn assemble(&mut self) {
        let [time, date, query, target, params, method, ..] = &mut self.fields;
        if !date.is_empty() && time.is_empty() {
            time.clone_from(date);
        } else if !date.is_empty() && time.bytes().take(3).any(|byte| byte == b':') {
            *time = format!("{date} {time}");
        }
        if target.is_empty() {
            return;
        }
        if let Some((verb, rest)) = target.split_once(' ')
            && verb.bytes().all(|byte| byte.is_ascii_uppercase())
        {
            verb.clone_into(method);
            *target = rest.rsplit_once(" HTTP/").map_or(rest, |(target, _)| target).to_owned();
        }
        let is_query_string = query.contains('=') && !query.contains(' ');
        let params = if params.is_empty() && is_query_string { query } else { params };
        if !params.is_empty() && !target.contains('?') && self.key.is_none() {
            target.extend(["?", params.trim_start_matches('?')]);
        }
    }
}

impl Index<Role> for Record {
    type Output = String;

    fn index(&self, role: Role) -> &String {
        &self.fields[role as usize]
    }
}

impl IndexMut<Role> for Record {
    fn index_mut(&mut self, role: Role) -> &mut String {
        &mut self.fields[role as usize]
    }
}

pub fn looks_like_target(text: &str) -> bool {
    ["/", "http://", "https://", "GET /", "POST /"].iter().any(|start| text.starts_with(start))
}
