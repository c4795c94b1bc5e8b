//! The flags of the subcommands that read logs.

use std::io::IsTerminal;
use std::path::{Path, PathBuf};

use clap::ValueEnum;
use encoding_rs::Encoding;
use indicatif::{ProgressBar, ProgressStyle};

use super::{Failure, settings, warn};
use crate::config::Config;
use crate::offline::logs::{
    self, DateOrder, Format, Input, LogError, Options, QueryForm, Request, Role, Summary, TimeUnit,
};

const READING: &str = "Reading the logs";

#[derive(clap::Args)]
pub struct Logs {
    /// Logs, plain or gzipped, in any order; - is standard input
    #[arg(value_name = "LOG", required = true)]
    paths: Vec<PathBuf>,
    #[command(flatten)]
    pub keys: settings::Keys,
    /// The logs' format [default: detected]
    #[arg(long, help_heading = READING)]
    format: Option<Format>,
    /// Their encoding, such as shift_jis [default: UTF-8, UTF-16 or Latin-1, as detected]
    #[arg(long, value_name = "NAME", value_parser = encoding, help_heading = READING)]
    encoding: Option<&'static Encoding>,
    /// What separates columns: a character, tab or space [default: detected]
    #[arg(long, value_name = "CHARACTER", value_parser = delimiter, help_heading = READING)]
    delimiter: Option<u8>,
    /// The line that names the columns, or 0 for none [default: detected]
    #[arg(long, value_name = "LINE", help_heading = READING)]
    header: Option<u64>,
    /// The column (a name, or a number from 1) or JSON field that holds the time, date, query,
    /// target, params, method, status, bytes, count or body, as in --field query=3; repeatable
    #[arg(long, value_name = "ROLE=NAME", value_parser = field, value_delimiter = ',')]
    #[arg(help_heading = READING)]
    field: Vec<(Role, String)>,
    /// Whether 01/02/2024 has the day or the month first [default: as other dates show]
    #[arg(long, value_name = "ORDER", help_heading = READING)]
    date_order: Option<DateOrder>,
    /// What a time that is a number counts; days are a spreadsheet's [default: detected]
    #[arg(long, value_name = "UNIT", help_heading = READING)]
    time_unit: Option<TimeUnit>,
    /// Whether bare queries are as typed, or percent-encoded [default: detected]
    #[arg(long, value_name = "FORM", help_heading = READING)]
    queries: Option<QueryForm>,
    /// The request that a bare query stands for [default: /search?q={query}, or the engine's]
    #[arg(long, value_name = "TARGET", help_heading = READING)]
    target_template: Option<String>,
    /// Its body, which makes it a POST, as in '{"q":"{query}"}'
    #[arg(long, value_name = "JSON", requires = "target_template", help_heading = READING)]
    body_template: Option<String>,
}

impl From<LogError> for Failure {
    fn from(error: LogError) -> Self {
        match error {
            LogError::Usage(message) => Self::Usage(message),
            LogError::Input(message) => Self::Other(message),
        }
    }
}

impl Logs {
    pub fn config(&self) -> Result<Config, Failure> {
        let loaded = self.keys.sources().load()?;
        loaded.warnings.iter().for_each(|warning| warn(warning));
        Ok(loaded.config)
    }

    /// Gives every search in order of time, then reports what was skipped on standard error.
    /// `needs_order` names what can't use a report of counts.
    pub fn read(
        &self,
        config: &Config,
        needs_order: Option<&'static str>,
        each: impl FnMut(&Request),
    ) -> Result<Summary, Failure> {
        for (place, (role, name)) in self.field.iter().enumerate() {
            if self.field[..place]
                .iter()
                .any(|(earlier, field)| (earlier == role) != (field == name && name != "none"))
            {
                let cause = "a role has one column or field, and each of those has one role";
                return Err(Failure::Usage(format!("--field {role}={name}: {cause}")));
            }
        }
        let (ignored, fields): (Vec<_>, Vec<_>) = self.field.iter().cloned().partition(is_none);
        let options = Options {
            format: self.format,
            encoding: self.encoding,
            delimiter: self.delimiter,
            header: self.header,
            fields,
            ignored: ignored.into_iter().map(|(role, _)| role).collect(),
            queries: self.queries,
            needs_order,
            date_order: self.date_order,
            time_unit: self.time_unit,
            target_template: self.target_template.clone(),
            body_template: self.body_template.clone(),
        };
        // The logs are merged, so all are open at once. If this fails, opening one says so.
        let _ = rlimit::increase_nofile_limit(self.paths.len() as u64 + 64);
        let progress = self.progress();
        let inputs: Vec<_> = self.paths.iter().map(|path| Input::of(path)).collect();
        let summary = logs::read(&inputs, &options, config.engine(), &progress, each);
        progress.finish_and_clear();
        let summary = summary?;
        summary.notes.iter().for_each(|note| warn(note));
        Ok(summary)
    }

    /// Refuses an output that would overwrite one of the logs.
    pub fn spare(&self, flag: &str, output: Option<&Path>) -> Result<(), Failure> {
        let is_it =
            |real| self.paths.iter().any(|input| input.canonicalize().is_ok_and(|o| o == real));
        match output.filter(|path| path.canonicalize().is_ok_and(is_it)) {
            Some(path) => {
                Err(Failure::Usage(format!("{flag}: {} is one of the logs", path.display())))
            }
            None => Ok(()),
        }
    }

    fn progress(&self) -> ProgressBar {
        if !std::io::stderr().is_terminal() {
            return ProgressBar::hidden();
        }
        let size = |path: &PathBuf| Some(path.metadata().ok().filter(|m| m.is_file())?.len());
        let (bar, template) = match self.paths.iter().map(size).sum() {
            Some(total) => {
                (ProgressBar::new(total), "{wide_bar} {bytes}/{total_bytes}, {eta} left")
            }
            None => (ProgressBar::no_length(), "{spinner} {bytes} read"),
        };
        let style = ProgressStyle::with_template(template);
        bar.with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()))
    }
}

/// Sizes and counts can be done without.
fn is_none((role, name): &(Role, String)) -> bool {
    matches!(role, Role::Bytes | Role::Count) && name == "none"
}

fn encoding(name: &str) -> Result<&'static Encoding, &'static str> {
    let find = |name: &str| Encoding::for_label_no_replacement(name.as_bytes());
    let found = find(name).or_else(|| find(&name.replace(['-', '_'], "")));
    found.ok_or("write a name such as utf-8, utf-16le, latin1, windows-1251 or shift_jis")
}

fn delimiter(text: &str) -> Result<u8, &'static str> {
    match text.as_bytes() {
        b"tab" | b"\\t" => Ok(b'\t'),
        b"space" => Ok(b' '),
        &[one] if one != b'"' => Ok(one),
        _ => Err("write one ASCII character other than a quote, or tab, or space"),
    }
}

fn field(text: &str) -> Result<(Role, String), String> {
    let pair = text.split_once('=').filter(|(_, name)| !name.trim().is_empty());
    let (role, name) = pair.ok_or("write ROLE=NAME, as in query=3 or time=created_at")?;
    let role = Role::from_str(role.trim(), true).map_err(|_| {
        let roles = Role::value_variants().iter().filter_map(Role::to_possible_value);
        let roles: Vec<_> = roles.map(|role| role.get_name().to_owned()).collect();
        format!("the role can be {}", roles.join(", "))
    })?;
    Ok((role, name.trim().to_owned()))
}

/// Reads a `--memory` for whole answers, in which a bare number is a forgotten unit.
pub fn memory(text: &str) -> Result<u64, String> {
    match crate::support::units::size::parse(text)? {
        ..1024 => Err("it must be at least 1KiB; write a unit, as in 64MiB".into()),
        bytes => Ok(bytes as u64),
    }
}
