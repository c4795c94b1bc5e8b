//! GraphQL over HTTP, on any path.

mod document;
mod inspector;

use http::StatusCode;
use serde_json::Value;

pub use inspector::{Inspector, Likelihood, is_named};

use crate::domain::engine::call::{Body, Call, looks_like_json};
use crate::domain::engine::{Class, Engine, Facts, Judging, Profile, bypass_if, read_answer};
use crate::domain::query::is_secret_name;
use crate::support::reason::Reason;

pub struct Graphql;

const PROFILE: Profile = Profile {
    text_params: &["operationName"],
    text_fields: &["operationName"],
    query_parts: &["variables"],
    // An input object's order may be an order of sorting, but that of the variables is nothing.
    ordered: &["variables"],
    unordered: &["variables"],
    key_headers: &["accept", "content-type", "apollo-require-preflight", "x-apollo-operation-name"],
    credential_headers: &["x-hasura-*"],
    is_credential_field: is_secret_name,
    reads_gzip: false,
    open_paths: &["/health", "/healthz"],
    ..Profile::BASE
};

impl Engine for Graphql {
    fn profile(&self) -> &'static Profile {
        &PROFILE
    }

    /// The inspector tells queries from the rest once the body is read.
    fn classify(&self, call: &Call) -> Class {
        match call.is_get() {
            true if inspector::has_operation(call) => Class::Search,
            true => Class::Http,
            false if call.may_search() => Class::Search,
            false if call.is_safe() => Class::Bypass(Reason::Method),
            false => Class::Write,
        }
    }

    fn recognizes(&self, call: &Call) -> bool {
        is_named(call)
    }

    fn operations(&self, _call: &Call) -> Likelihood {
        Likelihood::Expected
    }

    /// The status says little: a server may refuse with 200, or run a part and say 403.
    fn has_refused(&self, status: StatusCode, answer: Option<&[u8]>) -> bool {
        let has_run = answer.and_then(has_run);
        has_run.map_or(status.is_client_error(), |has_run| !has_run && !status.is_server_error())
    }

    fn inspect(&self, _call: &Call, _body: &Body) -> Result<Facts, Reason> {
        Ok(Facts { hides_text: true, ..Facts::default() })
    }

    fn judge(&self, answer: &[u8], _about: &Judging) -> Result<(), Reason> {
        let answer: Value = read_answer(answer)?;
        let is_partial = |result: &Value| {
            has_errors(result) || result["data"].is_null() || result["hasNext"] == true
        };
        bypass_if([(results(&answer).iter().any(is_partial), Reason::Partial)])
    }
}

/// Whether any operation was executed, which a result without `data` never was. `None` if the
/// answer is not GraphQL's.
fn has_run(answer: &[u8]) -> Option<bool> {
    let answer: Value = read_answer(answer).ok()?;
    let has = |name| results(&answer).iter().any(|result| result.get(name).is_some());
    has("errors").then(|| has("data"))
}

/// Whether a backend that was not declared as GraphQL has answered as one does when it fails.
pub fn reports_errors(answer: &[u8]) -> bool {
    let is_result = |result: &Value| {
        let mut names = result.as_object().into_iter().flat_map(|members| members.keys());
        names.all(|name| matches!(&**name, "data" | "errors" | "extensions"))
    };
    looks_like_json(answer)
        && memchr::memmem::find(answer, b"\"errors\"").is_some()
        && read_answer::<Value>(answer).is_ok_and(|parsed| {
            results(&parsed).iter().any(|result| is_result(result) && has_errors(result))
        })
}

fn has_errors(result: &Value) -> bool {
    !result["errors"].is_null() && result["errors"] != Value::Array(Vec::new())
}

/// One for each operation of a batch.
fn results(answer: &Value) -> &[Value] {
    answer
        .as_array()
        .filter(|batch| !batch.is_empty())
        .map_or(std::slice::from_ref(answer), Vec::as_slice)
}
