//! A setting that lists headers, whose values may be credentials.

use std::fmt;

use http::{HeaderMap, HeaderName, HeaderValue};
use serde::{Deserialize, Serialize};

use crate::support::units::{Invalid, require};

const MOST_LINES: usize = 100;

/// Each is `Name: value`.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct HeaderLines(Vec<String>);

impl HeaderLines {
    /// The error is about the setting `key`, and quotes nothing of it.
    pub fn parse(&self, key: &'static str) -> Result<HeaderMap, Invalid> {
        require(self.0.len() <= MOST_LINES, key, format!("must be at most {MOST_LINES} headers"))?;
        let header = |line: &String| {
            let (name, value) = line.split_once(':')?;
            let mut value = HeaderValue::try_from(value.trim()).ok()?;
            value.set_sensitive(true);
            Some((HeaderName::try_from(name.trim()).ok()?, value))
        };
        let headers: Option<_> = self.0.iter().map(header).collect();
        headers.ok_or_else(|| Invalid { key, problem: "each must be like \"Name: value\"".into() })
    }

    pub fn hide_values(&mut self) {
        for line in &mut self.0 {
            *line = format!("{}: (hidden)", line.split_once(':').unwrap_or_default().0);
        }
    }
}

impl fmt::Debug for HeaderLines {
    fn fmt(&self, to: &mut fmt::Formatter) -> fmt::Result {
        write!(to, "({} hidden)", self.0.len())
    }
}
