//! `rafaga advise`.

use serde_json::{Map, Value};

use super::client::{Client, plain};
use super::{Failure, print, warn};

const WIDTH: usize = 96;

#[derive(clap::Args)]
pub struct Args {
    /// Print a settings file: those in force, with the advice applied
    #[arg(long, conflicts_with = "json")]
    toml: bool,
    #[command(flatten)]
    client: Client,
}

pub fn run(args: &Args) -> Result<(), Failure> {
    if !args.toml {
        return args.client.call("/advice", None::<&()>, show);
    }
    let (advice, chosen) = (args.client.get("/advice")?, args.client.get("/settings")?);
    let mut settings = chosen["settings"].as_object().cloned().unwrap_or_default();
    settings.remove("shadow");
    // The weightiest has the last word.
    items(&advice).iter().rev().for_each(|item| apply(item, &mut settings));
    let mut notes: Vec<_> = items(&advice).iter().map(|item| plain(&item["message"])).collect();
    if let Some(hidden) = chosen["hidden"].as_array().filter(|hidden| !hidden.is_empty()) {
        let keys = hidden.iter().map(plain).collect::<Vec<_>>().join(", ");
        let note =
            format!("These may hold secrets, so they are not in this file; set them again: {keys}");
        warn(&note);
        notes.push(note);
    }
    let comments: String = notes.iter().map(|note| wrapped("# ", note) + "\n").collect();
    print(&(comments + &as_toml(&settings)?))
}

fn items(advice: &Value) -> &[Value] {
    advice["advice"].as_array().map_or(&[], Vec::as_slice)
}

fn apply(item: &Value, settings: &mut Map<String, Value>) {
    for (key, value) in item["settings"].as_object().into_iter().flatten() {
        let Some((section, name)) = key.split_once('.') else {
            settings.insert(key.clone(), value.clone());
            continue;
        };
        let section = settings.entry(section).or_insert(Map::new().into()).as_object_mut();
        section.into_iter().for_each(|section| _ = section.insert(name.into(), value.clone()));
    }
}

fn as_toml(settings: &Map<String, Value>) -> Result<String, Failure> {
    toml::to_string(settings)
        .map_err(|error| Failure::Other(format!("cannot write the settings: {error}")))
}

fn show(advice: &Value) -> String {
    let shown = items(advice).iter().map(|item| {
        let mut settings = Map::new();
        apply(item, &mut settings);
        let toml = as_toml(&settings).unwrap_or_default();
        let lines = toml
            .lines()
            .filter(|line| !line.is_empty())
            .map(|line| format!("    {}\n", crate::support::text::printable(line)));
        wrapped("", &plain(&item["message"])) + &lines.collect::<String>()
    });
    match shown.collect::<Vec<_>>() {
        none if none.is_empty() => {
            "No advice: the traffic so far calls for no other setting.\n".into()
        }
        all => {
            all.join("\n")
                + "\n`rafaga advise --toml` prints a settings file with all of this applied.\n"
        }
    }
}

fn wrapped(prefix: &str, text: &str) -> String {
    let mut lines: Vec<String> = Vec::new();
    for word in text.split_whitespace() {
        match lines.last_mut().filter(|line| line.len() + word.len() < WIDTH) {
            Some(line) => *line += &format!(" {word}"),
            None => lines.push(format!("{prefix}{word}")),
        }
    }
    lines.join("\n") + "\n"
}
