//! Assembles the modules' settings from flags, variables and a file, and validates them.

mod file;
mod overrides;
mod prepared;
mod schema;

use std::collections::BTreeMap;
use std::path::PathBuf;

use toml::{Table, Value};

pub use prepared::Prepared;
pub use schema::{Config, LogFormat, LogSettings};

use crate::support::units::Invalid;

/// Names the place, the key and the cause.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct ConfigError(String);

/// Where settings come from. Each beats the one before it.
#[derive(Clone, Default)]
pub struct Sources {
    pub file: Option<PathBuf>,
    pub variables: Vec<(String, String)>,
    /// The flag as the user would know it, the key, and the value.
    pub flags: Vec<(String, String, String)>,
}

/// Settings that are valid as far as can be told without reading the files that they name.
pub struct Loaded {
    pub config: Config,
    pub warnings: Vec<String>,
    /// For each key that was set, the place that set it.
    places: BTreeMap<String, String>,
    /// What was set, without the defaults.
    chosen: Table,
}

#[derive(Default)]
struct Layer {
    table: Table,
    places: BTreeMap<String, String>,
}

impl Sources {
    pub fn load(&self) -> Result<Loaded, ConfigError> {
        let mut warnings = Vec::new();
        let mut layers = Vec::from_iter(self.file.as_deref().map(file::read).transpose()?);
        for (name, value) in &self.variables {
            match overrides::key_of_variable(name) {
                Ok(Some(key)) => layers.push(overrides::layer(name, &key, value)?),
                Ok(None) => {}
                Err(warning) => warnings.push(warning),
            }
        }
        for (flag, key, value) in &self.flags {
            layers.push(overrides::layer(flag, key, value)?);
        }

        let mut all = Layer::default();
        for layer in layers {
            merge(&mut all.table, layer.table);
            all.places.extend(layer.places);
        }
        let chosen = parse(all.table.clone()).map_err(ConfigError)?;
        let mut defaults = Config::preset(chosen.preset);
        // A website builds its links, and checks where a form came from, by `Host`.
        defaults.upstream.preserve_host = chosen.engine.is_website();
        let mut table =
            Table::try_from(defaults).map_err(|error| ConfigError(error.to_string()))?;
        merge(&mut table, all.table.clone());
        let loaded = Loaded {
            config: parse(table).map_err(ConfigError)?,
            warnings,
            places: all.places,
            chosen: all.table,
        };
        loaded.validate()?;
        Ok(loaded)
    }
}

impl Loaded {
    fn validate(&self) -> Result<(), ConfigError> {
        for (place, route) in self.config.routes.iter().enumerate() {
            route.validate().map_err(|Invalid { key, problem }| {
                self.blame(&format!("routes.{place}.{key}"), &problem)
            })?;
        }
        self.config.validate().map_err(|invalid| self.blame(invalid.key, &invalid.problem))
    }

    /// Reads the files that the settings name.
    pub fn prepare(&self) -> Result<Prepared, ConfigError> {
        Prepared::new(&self.config).map_err(|invalid| self.blame(invalid.key, &invalid.problem))
    }

    pub fn is_set(&self, key: &str) -> bool {
        self.places.contains_key(key)
    }

    /// What was set, as a settings file would have it in any folder. Of a secret, only its key.
    pub fn chosen(&self) -> serde_json::Value {
        let mut settings = self.chosen.clone();
        let mut hidden = Vec::new();
        for (section, table) in
            settings.iter_mut().filter_map(|(name, value)| Some((name, value.as_table_mut()?)))
        {
            table.retain(|name, value| {
                let key = format!("{section}.{name}");
                let path =
                    value.as_str().filter(|path| schema::PATHS.contains(&&*key) && *path != "-");
                if let Some(path) = path.and_then(|path| std::path::absolute(path).ok()) {
                    *value = path.to_string_lossy().as_ref().into();
                }
                let has_query = key == "watch.target"
                    && value.as_str().is_some_and(|target| target.contains('?'));
                let is_secret = schema::SECRETS.contains(&&*key) || has_query;
                hidden.extend(is_secret.then_some(key));
                !is_secret
            });
        }
        serde_json::json!({ "settings": settings, "hidden": hidden })
    }

    pub fn require_upstream(&self) -> Result<(), ConfigError> {
        let missing = "no backend is set; give one, as in --upstream http://127.0.0.1:9200";
        if self.config.upstream.urls.is_empty() { Err(ConfigError(missing.into())) } else { Ok(()) }
    }

    pub fn blame(&self, key: &str, problem: &str) -> ConfigError {
        let mut enclosing = std::iter::successors(Some(key), |key| Some(key.rsplit_once('.')?.0));
        let place = enclosing.find_map(|key| self.places.get(key));
        ConfigError(format!(
            "{}{}: {problem}",
            place.map(|place| format!("{place}: ")).unwrap_or_default(),
            shown(key)
        ))
    }
}

/// A key without the positions in lists.
fn shown(key: &str) -> String {
    key.split('.').filter(|part| part.parse::<usize>().is_err()).collect::<Vec<_>>().join(".")
}

fn parse(table: Table) -> Result<Config, String> {
    table.try_into().map_err(|error: toml::de::Error| error.message().to_owned())
}

fn merge(base: &mut Table, over: Table) {
    for (key, value) in over {
        match (base.get_mut(&key), value) {
            (Some(Value::Table(base)), Value::Table(over)) => merge(base, over),
            (_, value) => _ = base.insert(key, value),
        }
    }
}

/// Turns what the deserializer said of `key` into the thing, the cause and the mend.
fn explain(key: &str, message: &str) -> String {
    let key = shown(key);
    let quoted: Vec<_> = message.split('`').skip(1).step_by(2).collect();
    let (given, known) =
        quoted.split_first().map_or(("", &[][..]), |(given, known)| (*given, known));
    let choices = || format!("it can be {}", known.join(", "));
    let suggest = |name: String| format!("did you mean {name:?}?");
    if message.starts_with("unknown field") {
        let section = key.rsplit_once('.').map(|(section, _)| format!(" in [{section}]"));
        let hint = in_a_section(given).or_else(|| nearest(given, known.iter().copied()));
        let hint = hint.map_or_else(choices, suggest);
        format!("unknown key {given:?}{}; {hint}", section.unwrap_or_default())
    } else if schema::SECRETS.contains(&&*key) && message.starts_with("invalid") {
        // The deserializer's message would quote the value.
        format!("{key}: expected {}", message.rsplit("expected ").next().unwrap_or_default())
    } else if message.starts_with("unknown variant") {
        format!("{key}: unknown value {given:?}; {}", choices())
    } else if message.contains("expected struct") {
        let inside = schema::keys().into_iter().find(|known| known.starts_with(&format!("{key}.")));
        format!(
            "{key} is a section; set a key inside it, such as {}",
            inside.unwrap_or_else(|| "path".into())
        )
    } else {
        let plain = [
            ("a sequence", "a list in brackets"),
            ("usize", "a whole number"),
            ("u64", "a whole number"),
            ("u32", "a whole number"),
            ("f64", "a number"),
        ];
        let message = plain.iter().fold(message.to_owned(), |message, (term, words)| {
            message.replace(&format!("expected {term}"), &format!("expected {words}"))
        });
        format!("{key}: {message}")
    }
}

/// The key for a name that was given without its section.
fn in_a_section(given: &str) -> Option<String> {
    let ending = format!(".{given}");
    schema::keys().into_iter().find(|known| known.ends_with(&ending))
}

fn nearest<'a>(given: &str, known: impl Iterator<Item = &'a str>) -> Option<String> {
    let scored = known.map(|name| (strsim::normalized_damerau_levenshtein(given, name), name));
    let best = scored.max_by(|left, right| left.0.total_cmp(&right.0));
    best.filter(|(likeness, _)| *likeness >= 0.6).map(|(_, name)| name.to_owned())
}

#[cfg(test)]
mod tests;
