//! Paths that name the text fields of a JSON body, such as `searches[].q`.

use std::borrow::Cow;

use super::Json;

/// Names joined by dots. `*` stands for any one name and `**` for any number of them. A path goes
/// into every item of an array, so `[]` and `[*]` may be written or left out.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct JsonPath(Vec<String>);

impl JsonPath {
    pub fn new(path: &str) -> Self {
        let path = path.replace("[]", "").replace("[*]", "");
        let steps = path.trim_start_matches('$').split('.').filter(|step| !step.is_empty());
        Self(steps.map(str::to_owned).collect())
    }

    /// Whether the path can name anything: single items of an array can't be picked.
    pub fn is_valid(&self) -> bool {
        !self.0.is_empty() && !self.0.iter().any(|step| step.contains(['[', ']']))
    }

    /// Calls `visit` on each string that the path names. A wildcard never stands for a name that
    /// `is_hidden`.
    pub fn each_text<'a>(
        &self,
        json: &mut Json<'a>,
        is_hidden: &impl Fn(&str) -> bool,
        visit: &mut impl FnMut(&mut Cow<'a, str>),
    ) {
        walk(&self.0, json, is_hidden, visit);
    }
}

fn walk<'a>(
    steps: &[String],
    json: &mut Json<'a>,
    is_hidden: &impl Fn(&str) -> bool,
    visit: &mut impl FnMut(&mut Cow<'a, str>),
) {
    match (json, steps) {
        (Json::Text(text), []) => visit(text),
        (Json::Array(items), _) => {
            items.iter_mut().for_each(|item| walk(steps, item, is_hidden, visit))
        }
        (Json::Object(members), [any, step, rest @ ..]) if any == "**" => {
            for (name, value) in members {
                if step == name {
                    walk(rest, value, is_hidden, visit);
                } else if !is_hidden(name) {
                    walk(steps, value, is_hidden, visit);
                }
            }
        }
        (Json::Object(members), [step, rest @ ..]) => {
            let named = members
                .iter_mut()
                .filter(|(name, _)| step == name || (step == "*" && !is_hidden(name)));
            named.for_each(|(_, value)| walk(rest, value, is_hidden, visit));
        }
        _ => {}
    }
}
