//! What the operations of a GraphQL document do.

use apollo_parser::Parser;
use apollo_parser::cst::{Argument, CstNode, Definition, Directive, ObjectField, Value};

use crate::domain::query::is_secret_name;

/// Parsing recurses, and must fit a worker's stack.
const DEEPEST: usize = 100;
const MOST_TOKENS: usize = 200_000;

/// The worst comes last.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Effect {
    Query,
    /// A query that must not be saved or logged, and whose credential we can't check again.
    HoldsSecret,
    /// A subscription, or an answer that comes in parts.
    Stream,
    Mutation,
}

/// Its operations, each with a hash of its name.
pub struct Document(Vec<(Option<blake3::Hash>, Effect)>);

impl Document {
    /// `None` if the text is no document with an operation.
    pub fn parse(text: &str) -> Option<Self> {
        let tree = Parser::new(text).recursion_limit(DEEPEST).token_limit(MOST_TOKENS).parse();
        if tree.errors().next().is_some() {
            return None;
        }
        let document = tree.document();
        let is_incremental = |directive: Directive| {
            directive.name().is_some_and(|name| matches!(name.text().as_str(), "defer" | "stream"))
        };
        let comes_in_parts = text.contains('@')
            && document.syntax().descendants().filter_map(Directive::cast).any(is_incremental);
        let holds_secret = text.contains('"')
            && document.syntax().descendants().any(|node| {
                let argument = Argument::cast(node.clone()).map(|argument| (argument.name(), argument.value()));
                let named = argument.or_else(|| ObjectField::cast(node).map(|field| (field.name(), field.value())));
                matches!(named, Some((Some(name), Some(Value::StringValue(_)))) if is_secret_name(&name.text()))
            });
        let operations = document.definitions().filter_map(|definition| {
            let Definition::OperationDefinition(operation) = definition else { return None };
            let effect = match operation.operation_type() {
                Some(kind) if kind.mutation_token().is_some() => Effect::Mutation,
                Some(kind) if kind.subscription_token().is_some() => Effect::Stream,
                _ if comes_in_parts => Effect::Stream,
                _ if holds_secret => Effect::HoldsSecret,
                _ => Effect::Query,
            };
            Some((operation.name().map(|name| blake3::hash(name.text().as_bytes())), effect))
        });
        Some(Self(operations.collect())).filter(|document| !document.0.is_empty())
    }

    /// Of the operation that `name` picks. If it picks none, servers differ, so the worst counts.
    pub fn effect(&self, name: Option<&str>) -> Effect {
        let name = name.map(|name| blake3::hash(name.as_bytes()));
        let named = self.0.iter().filter(|(declared, _)| name.is_some() && *declared == name);
        let worst = || self.0.iter().map(|(_, effect)| *effect).max().unwrap_or(Effect::Mutation);
        named.map(|(_, effect)| *effect).max().unwrap_or_else(worst)
    }

    pub fn operations(&self) -> usize {
        self.0.len()
    }
}
