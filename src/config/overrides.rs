//! Settings given one at a time, by a flag or a `RAFAGA_*` variable.

use toml::{Table, Value};

use super::{ConfigError, Layer, explain, in_a_section, nearest, parse, schema};

/// The names of flags whose settings stand inside a section.
const SHORT_NAMES: [(&str, &str); 5] = [
    ("watch", "watch.enabled"),
    ("fleet", "fleet.url"),
    ("state_dir", "state.dir"),
    ("upstream", "upstream.urls"),
    ("admin", "admin.listen"),
];

fn full_key(key: &str) -> &str {
    SHORT_NAMES.iter().find(|(short, _)| *short == key).map_or(key, |(_, full)| full)
}

/// `RAFAGA_BURST_REFRESH` sets `burst.refresh`. An unknown name is only a warning, since
/// Kubernetes makes up variables such as `RAFAGA_PORT` for a service called rafaga.
pub fn key_of_variable(variable: &str) -> Result<Option<String>, String> {
    let Some(name) = variable.strip_prefix("RAFAGA_").filter(|name| *name != "CONFIG") else {
        return Ok(None);
    };
    let name = name.replace("__", "_");
    let spell = |key: &str| key.replace('.', "_").to_ascii_uppercase();
    let keys = [schema::keys(), SHORT_NAMES.map(|(short, _)| short.to_owned()).to_vec()].concat();
    if let Some(key) = keys.iter().find(|key| spell(key) == name) {
        return Ok(Some(key.clone()));
    }
    let names: Vec<_> = keys.iter().map(|key| spell(key)).collect();
    let hint = in_a_section(&name.to_ascii_lowercase())
        .map(|key| spell(&key))
        .or_else(|| nearest(&name, names.iter().map(String::as_str)))
        .map(|name| format!("; did you mean RAFAGA_{name}?"));
    Err(format!("{variable} is not a setting, and is ignored{}", hint.unwrap_or_default()))
}

/// The value needs no quotes, and a list no brackets.
pub fn layer(place: &str, key: &str, text: &str) -> Result<Layer, ConfigError> {
    let key = full_key(key);
    let fail = |problem| ConfigError(format!("{place}: {problem}"));
    let defaults = schema::Config::default().flattened();
    let Some((_, default)) = defaults.iter().find(|(known, _)| known == key) else {
        let hint = in_a_section(key)
            .or_else(|| nearest(key, defaults.iter().map(|(known, _)| known.as_str())));
        let hint = hint
            .map_or("`rafaga check` lists the keys".into(), |key| format!("did you mean {key:?}?"));
        return Err(fail(format!("unknown key {key:?}; {hint}")));
    };
    if text == "none" && key != "preset" && (default.is_null() || default.is_array()) {
        return Err(fail(format!("{key}: to leave it unset, don't give it")));
    }
    let written = text.parse::<Value>().ok();
    let readings = match written {
        Some(value @ Value::String(_)) if !default.is_array() => vec![value],
        Some(value @ Value::Array(_)) => vec![value],
        _ if default.is_array() => {
            let text =
                text.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')).unwrap_or(text);
            let items = text.split(',').map(str::trim).filter(|item| !item.is_empty());
            vec![items.collect::<Vec<_>>().into()]
        }
        Some(value) if default.is_null() => vec![text.into(), value],
        Some(value) if !default.is_string() => vec![value],
        _ => vec![text.into()],
    };
    let mut problem = None;
    for value in readings {
        let mut table = Table::new();
        match key.split_once('.') {
            Some((section, name)) => {
                table.insert(section.into(), Table::from_iter([(name.to_owned(), value)]).into())
            }
            None => table.insert(key.into(), value),
        };
        match parse(table.clone()) {
            Ok(_) => {
                return Ok(Layer { table, places: [(key.to_owned(), place.to_owned())].into() });
            }
            Err(message) => _ = problem.get_or_insert(message),
        }
    }
    Err(fail(explain(key, &problem.unwrap_or_default())))
}
