//! JSON request bodies as trees that lose nothing: numbers keep their digits, objects their order.

mod parse;
mod path;

use std::borrow::Cow;

pub use parse::parse;
pub use path::JsonPath;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Json<'a> {
    /// A number, `true`, `false` or `null`, as it was written.
    Atom(&'a str),
    Text(Cow<'a, str>),
    Array(Vec<Json<'a>>),
    /// No two members have the same name.
    Object(Vec<(Cow<'a, str>, Json<'a>)>),
}

impl<'a> Json<'a> {
    pub fn get(&self, name: &str) -> Option<&Self> {
        self.members().iter().find(|(known, _)| known == name).map(|(_, value)| value)
    }

    pub fn members(&self) -> &[(Cow<'a, str>, Self)] {
        if let Self::Object(members) = self { members } else { &[] }
    }

    pub fn items(&self) -> &[Self] {
        if let Self::Array(items) = self { items } else { &[] }
    }

    pub fn text(&self) -> Option<&str> {
        if let Self::Text(text) = self { Some(text) } else { None }
    }

    /// Whether the value is anything but `false`, `"false"` or `null`.
    pub fn is_set(&self) -> bool {
        !matches!(self, Self::Atom("false" | "null")) && self.text() != Some("false")
    }

    /// Whether `test` holds for the name and value of any member, at any depth.
    pub fn any_member(&self, test: &mut impl FnMut(&str, &Self) -> bool) -> bool {
        self.items().iter().any(|item| item.any_member(test))
            || self
                .members()
                .iter()
                .any(|(name, value)| test(name, value) || value.any_member(test))
    }

    /// Whether `test` holds for any string value, at any depth.
    pub fn any_text(&self, test: &mut impl FnMut(&str) -> bool) -> bool {
        self.text().is_some_and(&mut *test)
            || self.items().iter().any(|item| item.any_text(test))
            || self.members().iter().any(|(_, value)| value.any_text(test))
    }

    /// Calls `visit` on each value that is no array or object, in or below a member whose name
    /// `is_wanted`, with the name of the nearest member.
    pub fn each_leaf_under(
        &mut self,
        is_wanted: fn(&str) -> bool,
        visit: &mut impl FnMut(&str, &mut Self),
    ) {
        self.walk_leaves(None, is_wanted, visit);
    }

    /// There is a `name` only below a wanted member.
    fn walk_leaves(
        &mut self,
        name: Option<&str>,
        is_wanted: fn(&str) -> bool,
        visit: &mut impl FnMut(&str, &mut Self),
    ) {
        match self {
            Self::Array(items) => {
                items.iter_mut().for_each(|item| item.walk_leaves(name, is_wanted, visit));
            }
            Self::Object(members) => members.iter_mut().for_each(|(member_name, value)| {
                let name = (name.is_some() || is_wanted(member_name)).then_some(&**member_name);
                value.walk_leaves(name, is_wanted, visit);
            }),
            leaf => name.into_iter().for_each(|name| visit(name, leaf)),
        }
    }

    /// Sorts every object's members, except anywhere below one whose name holds a word of `ordered`,
    /// in any case.
    pub fn sort(&mut self, ordered: &[&str]) {
        let is_ordered = |name: &str| {
            let mut words = ordered.iter().map(|word| word.as_bytes());
            words.any(|word| {
                name.as_bytes().windows(word.len()).any(|part| part.eq_ignore_ascii_case(word))
            })
        };
        match self {
            Self::Array(items) => items.iter_mut().for_each(|item| item.sort(ordered)),
            Self::Object(members) => {
                members.sort_unstable_by(|left, right| left.0.cmp(&right.0));
                let unordered = members.iter_mut().filter(|(name, _)| !is_ordered(name));
                unordered.for_each(|(_, value)| value.sort(ordered));
            }
            Self::Atom(_) | Self::Text(_) => {}
        }
    }

    /// Sorts the members of the object called `name`, here or in each item, and none below them.
    pub fn sort_member(&mut self, name: &str) {
        match self {
            Self::Array(items) => items.iter_mut().for_each(|item| item.sort_member(name)),
            Self::Object(members) => {
                if let Some((_, Self::Object(inner))) =
                    members.iter_mut().find(|member| member.0 == name)
                {
                    inner.sort_unstable_by(|left, right| left.0.cmp(&right.0));
                }
            }
            Self::Atom(_) | Self::Text(_) => {}
        }
    }

    /// Writes the value with no white space and one spelling for each string.
    pub fn write(&self, to: &mut Vec<u8>) {
        fn write_text(text: &str, to: &mut Vec<u8>) {
            // Writing a string to a vector can't fail.
            let _ = serde_json::to_writer(to, text);
        }
        match self {
            Self::Atom(atom) => to.extend_from_slice(atom.as_bytes()),
            Self::Text(text) => write_text(text, to),
            Self::Array(items) => {
                to.push(b'[');
                for (place, item) in items.iter().enumerate() {
                    to.extend((place > 0).then_some(b','));
                    item.write(to);
                }
                to.push(b']');
            }
            Self::Object(members) => {
                to.push(b'{');
                for (place, (name, value)) in members.iter().enumerate() {
                    to.extend((place > 0).then_some(b','));
                    write_text(name, to);
                    to.push(b':');
                    value.write(to);
                }
                to.push(b'}');
            }
        }
    }
}

#[cfg(test)]
mod tests;
