//! The words that a document must have to match a query or a filter, as far as its syntax shows.

use crate::domain::predict::{Clause, Spelling};

/// For a query in Lucene's syntax, or a simpler one. Nothing is known of one that can match
/// without any of its words: by a negation, a range, a pattern or a field's mere presence.
pub fn any_word(query: &str) -> Option<Clause> {
    let is_negation = |token: &str| token.starts_with('-') || token == "NOT";
    let is_pattern = |token: &str| token.trim_end_matches('*').contains('*') || token == "*";
    let has_other_syntax = query.contains(['[', '{', '/', '<', '>', '!', '?', '$', '\\'])
        || ["_exists_", "_val_", "_query_", "~2"].iter().any(|word| query.contains(word));
    let tokens = query.split(|c: char| c.is_whitespace() || "():|+".contains(c));
    let needs_a_word =
        !has_other_syntax && !{ tokens }.any(|token| is_negation(token) || is_pattern(token));
    Clause::any_word(query, Spelling::Loose).filter(|_| needs_a_word)
}

/// For a filter whose conditions are joined by `and`: the values of those that ask for plain words,
/// as in `brand:=Acme` and `brand = "Acme"`.
pub fn filter_words(filter: &str, and: &str) -> Vec<Clause> {
    let is_or = |word: &str| word.eq_ignore_ascii_case("or") || word.eq_ignore_ascii_case("not");
    if filter.contains(['|', '(', '{', '$']) || filter.split_whitespace().any(is_or) {
        return Vec::new();
    }
    let clause = |condition: &str| {
        let (field, value) = condition.split_once([':', '='])?;
        let value = value.trim_start_matches(['=', ' ']).trim_matches(['"', '\'', '`', ' ']);
        let is_field = field.trim().chars().all(|c| c.is_alphanumeric() || "_.".contains(c));
        // A value such as `true` has other spellings.
        let is_words = value.starts_with(char::is_alphabetic)
            && value.chars().all(|c| c.is_alphanumeric() || " -_".contains(c))
            && !value.contains(" -")
            && !["true", "false", "t", "f"].contains(&&*value.to_ascii_lowercase());
        Clause::any_word(value, Spelling::Exact).filter(|_| is_field && is_words)
    };
    filter.split(and).filter_map(clause).collect()
}
