//! The planner's part in prediction: it hands requests to the engine's reader of documents.

use http::header::CONTENT_ENCODING;
use serde_json::Value;

use super::documents::{Batch, Documents};
use super::plan::{Head, Lookup};
use super::planner::{Planner, call};
use super::settings::WriteAction;
use crate::domain::predict::{Footprint, Schema};

impl Planner {
    /// The engine's reader, if writes are to be predicted.
    pub fn documents(&self) -> Option<&'static dyn Documents> {
        self.basis
            .engine
            .documents()
            .filter(|_| self.basis.settings.writes.action == WriteAction::Predict)
    }

    /// Where to read the schema that [`Self::batch`] needs for this write, if it needs one.
    pub fn schema_target(&self, head: Head) -> Option<String> {
        self.documents()?.schema_target(&call(head))
    }

    /// The parameters of the target that carry the engine's credential, as they are written.
    pub fn credential_params<'a>(&self, head: Head<'a>) -> impl Iterator<Item = &'a str> + use<'a> {
        let is_credential = self.basis.engine.profile().is_credential_field;
        let params = head.uri.query().unwrap_or_default().split('&');
        params.filter(move |param| param.split('=').next().is_some_and(is_credential))
    }

    /// The documents of a write, if it has nothing else.
    pub fn batch(&self, head: Head, body: &[u8], schema: &Schema) -> Option<Batch> {
        let is_readable =
            self.basis.engine.profile().reads_gzip || !head.headers.contains_key(CONTENT_ENCODING);
        let body = self.decode(head.headers, body).ok()?.filter(|_| is_readable)?;
        self.documents()?.batch(&call(head), &body, schema)
    }

    /// What the answer to a search depends on. `None` if every write must be taken to touch it.
    pub fn footprint(
        &self,
        head: Head,
        body: &[u8],
        lookup: &Lookup,
        answer: &[u8],
    ) -> Option<Footprint> {
        let documents = self.documents()?;
        let answer: Value = serde_json::from_slice(answer).ok()?;
        self.with_normal(head, body, lookup, |normal| {
            Footprint::of(normal.with_asked(|asked| documents.searches(asked, &answer))?)
        })?
    }
}
