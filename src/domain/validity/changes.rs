//! When each scope last changed, in bounded memory. What is forgotten counts as changed.

use foldhash::HashMap;

use super::event::AffectedScopes;
use crate::domain::cache::Stamp;
use crate::domain::query::{Scope, Subject};

pub const SCOPES_PER_GENERATION: usize = 1 << 15;

#[derive(Default)]
pub struct Changes {
    /// Everything changed at this stamp.
    floor: Stamp,
    /// Any scope may have been named up to this stamp.
    forgotten: Stamp,
    /// In two generations, of which the older is dropped whole.
    recent: HashMap<Scope, Stamp>,
    earlier: HashMap<Scope, Stamp>,
    earlier_ends: Stamp,
}

impl Changes {
    pub fn record(&mut self, reach: &AffectedScopes, stamp: Stamp) {
        match reach {
            AffectedScopes::Everything => self.floor = self.floor.max(stamp),
            AffectedScopes::Scopes(scopes) => {
                self.recent.extend(scopes.iter().map(|scope| (*scope, stamp)))
            }
        }
        if self.recent.len() >= SCOPES_PER_GENERATION {
            self.forgotten = self.earlier_ends;
            self.earlier = std::mem::take(&mut self.recent);
            self.earlier_ends = stamp;
        }
    }

    /// Whether `scope` itself was named, or may have been, after `since`.
    pub fn names(&self, scope: &Scope, since: Stamp) -> bool {
        let latest = self.recent.get(scope).or_else(|| self.earlier.get(scope));
        *latest.unwrap_or(&self.forgotten) > since
    }

    pub fn cover(&self, scopes: &[Scope], since: Stamp) -> bool {
        since < self.floor.max(self.forgotten)
            || scopes.iter().any(|scope| self.names(scope, since))
    }

    pub fn touch(&self, subject: &Subject, since: Stamp) -> bool {
        self.cover(&subject.scopes, since)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_scope_that_has_been_forgotten_still_counts_as_named() {
        let mut changes = Changes::default();
        changes.record(&AffectedScopes::Scopes(vec![Scope::CREDENTIALS]), Stamp(1));
        for number in 2..2 * SCOPES_PER_GENERATION as u64 + 2 {
            changes.record(
                &AffectedScopes::Scopes(vec![Scope::index(&number.to_string())]),
                Stamp(number),
            );
        }
        assert!(changes.names(&Scope::CREDENTIALS, Stamp(0)));
        assert!(!changes.names(&Scope::CREDENTIALS, Stamp(2 * SCOPES_PER_GENERATION as u64)));
    }
}
