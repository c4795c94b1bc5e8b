//! Reading the settings file, and remembering the line of each key.

use std::ops::Range;
use std::path::Path;

use toml::de::{DeTable, DeValue};
use toml::{Table, Value};

use super::{Config, ConfigError, Layer, explain, schema};

/// A dotted key, with positions in lists, and the bytes of its name and of its value.
type Spot = (String, Range<usize>, Range<usize>);

pub fn read(path: &Path) -> Result<Layer, ConfigError> {
    let text = crate::support::text::read(path).map_err(ConfigError)?;
    let place = |at: usize| {
        let line = text.as_bytes().iter().take(at).filter(|&&byte| byte == b'\n').count() + 1;
        format!("{}:{line}", path.display())
    };
    let start = |error: &toml::de::Error| error.span().unwrap_or_default().start;
    let document = DeTable::parse(&text).map_err(|error| {
        let at = start(&error);
        let line = text
            .get(..at)
            .and_then(|before| text[before.rfind('\n').map_or(0, |end| end + 1)..].lines().next());
        // In a list that spans lines, what stands before a `=` may be a secret.
        let is_key =
            |key: &&str| key.bytes().all(|c| c.is_ascii_alphanumeric() || b"._-".contains(&c));
        let key = line.and_then(|line| Some(line.split_once('=')?.0.trim()));
        let key = key.filter(is_key).map(|key| format!("{key}: "));
        ConfigError(format!("{}: {}{}", place(at), key.unwrap_or_default(), error.message()))
    })?;
    let mut spots = Vec::new();
    collect(document.get_ref(), "", &mut spots);

    if let Err(error) = toml::from_str::<Config>(&text) {
        let at = start(&error);
        let spot = spots.iter().rfind(|(_, name, value)| name.contains(&at) || value.contains(&at));
        let key = spot.map_or("", |(key, ..)| key);
        return Err(ConfigError(format!("{}: {}", place(at), explain(key, error.message()))));
    }
    let mut table: Table =
        text.parse().map_err(|error: toml::de::Error| ConfigError(error.message().into()))?;
    for key in schema::PATHS {
        let value =
            key.split_once('.').and_then(|(section, name)| table.get_mut(section)?.get_mut(name));
        if let (Some(Value::String(own)), Some(folder)) = (value, path.parent())
            && own != "-"
        {
            *own = folder.join(&own).to_string_lossy().into_owned();
        }
    }
    let places = spots.into_iter().map(|(key, name, _)| (key, place(name.start)));
    Ok(Layer { table, places: places.collect() })
}

/// Parents come before their children.
fn collect(table: &DeTable, prefix: &str, spots: &mut Vec<Spot>) {
    for (name, value) in table {
        let key = format!("{prefix}{}", name.get_ref());
        spots.push((key.clone(), name.span(), value.span()));
        match value.get_ref() {
            DeValue::Table(inner) => collect(inner, &format!("{key}."), spots),
            DeValue::Array(items) => {
                for (place, item) in items.iter().enumerate() {
                    if let DeValue::Table(inner) = item.get_ref() {
                        spots.push((format!("{key}.{place}"), item.span(), item.span()));
                        collect(inner, &format!("{key}.{place}."), spots);
                    }
                }
            }
            _ => {}
        }
    }
}
