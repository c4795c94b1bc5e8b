//! Every reason for which a line gives no request, and the count of each.

use std::collections::BTreeMap;
use std::fmt;

use crate::support::reason::Reason;

macro_rules! skips {
    ($($variant:ident $label:literal $meaning:literal,)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
        pub enum Skip {
            $(#[doc = $meaning] $variant,)*
            Bypass(Reason),
        }

        impl Skip {
            pub fn label(self) -> &'static str {
                match self { $(Self::$variant => $label,)* Self::Bypass(_) => "bypass" }
            }

            fn meaning(self) -> String {
                match self {
                    $(Self::$variant => $meaning.into(),)*
                    Self::Bypass(why @ Reason::HiddenFlags) => format!(
                        "bypasses the cache ({}): its wt, json.wrf or filter_path \
                         would hide whether the answer is complete",
                        why.label()
                    ),
                    Self::Bypass(why) => {
                        format!("bypasses the cache ({}): {}", why.label(), why.meaning())
                    }
                }
            }
        }
    };
}

skips! {
    TooLong "too-long" "longer than 4 MiB",
    NotText "not-text" "not valid text (see --encoding)",
    Malformed "malformed" "not in the format of the other lines (see --format)",
    Cut "cut" "the query is cut off, or goes on in other lines",
    OtherTable "other-table" "part of another table (see --header)",
    Total "total" "a total of other rows",
    Count "count" "no count, or one of zero (see --field count=NAME or count=none)",
    Time "time" "no readable time (see --field and --date-order)",
    NoQuery "no-query" "no query or target (see --field)",
    Target "target" "not a valid request",
    Status "status" "a status other than 200",
    NotSearch "not-search" "not a search (see --engine and normalize.text_params)",
    Write "write" "a write, or a POST that is not a known search (see --engine)",
    NoBody "no-body" "a search whose body is not in the log",
    Shard "shard" "one shard's part of a search, which is counted once",
}

/// For each cause, the first line and the number of lines.
#[derive(Default)]
pub struct Skips(BTreeMap<Skip, (u64, u64)>);

impl Skips {
    pub fn add(&mut self, cause: Skip, line: u64) {
        self.0.entry(cause).or_insert((line, 0)).1 += 1;
    }
}

pub struct Total<'a> {
    pub cause: Skip,
    pub lines: u64,
    first: (&'a str, u64),
}

/// In the order in which the causes first came.
pub fn totals<'a>(files: &[(&'a str, &Skips)]) -> Vec<Total<'a>> {
    let mut totals = BTreeMap::new();
    for (file, &(name, skips)) in files.iter().enumerate() {
        for (&cause, &(line, lines)) in &skips.0 {
            let first = ((file, line), Total { cause, lines: 0, first: (name, line) });
            totals.entry(cause).or_insert(first).1.lines += lines;
        }
    }
    let mut totals: Vec<_> = totals.into_values().collect();
    totals.sort_by_key(|(place, _)| *place);
    totals.into_iter().map(|(_, total)| total).collect()
}

impl fmt::Display for Total<'_> {
    fn fmt(&self, to: &mut fmt::Formatter) -> fmt::Result {
        let ((name, line), meaning) = (self.first, self.cause.meaning());
        match self.lines {
            1 => write!(to, "skipped 1 line, at {name}:{line}: {meaning}"),
            lines => write!(to, "skipped {lines} lines, first at {name}:{line}: {meaning}"),
        }
    }
}
