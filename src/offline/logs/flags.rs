//! Refusing the flags that a log gives no use for.

use super::formats::{Format, Parser};
use super::lines::Line;
use super::options::{LogError, Options};
use super::record::Role;

/// What the format and the first lines can show.
pub fn check_start(
    name: &str,
    sample: &[&Line],
    format: Format,
    parser: &dyn Parser,
    options: &Options,
) -> Result<(), LogError> {
    let Some(first) = sample.first() else { return Ok(()) };
    let refuse = |cause| Err(LogError::Usage(format!("{name}:{}: {cause}", first.number)));
    let is_whole_line =
        |(role, name): &(Role, String)| matches!(role, Role::Query | Role::Target) && name == "1";
    let flag = match format {
        Format::Csv | Format::Tsv => {
            let Some(delimiter) = options.delimiter else { return Ok(()) };
            let split = sample.iter().filter(|line| line.text.as_bytes().contains(&delimiter));
            if split.count() * 4 >= sample.len() {
                return Ok(());
            }
            return refuse("few lines or none have that --delimiter; give another, or none".into());
        }
        _ if options.delimiter.is_some() => "--delimiter",
        Format::List if options.header.is_some_and(|line| line > 0) => "--header",
        Format::List if options.fields.iter().all(is_whole_line) => return Ok(()),
        Format::List => "that --field",
        _ if options.header.is_some() => "--header",
        _ if format != Format::Json && !options.fields.is_empty() => "--field",
        _ => return Ok(()),
    };
    refuse(format!(
        "{flag} does not apply to {}; leave it out, or give --format csv if this is a table",
        parser.name()
    ))
}

/// A JSON field may first appear in any line.
pub fn check_end(
    name: &str,
    format: Format,
    parser: &dyn Parser,
    options: &Options,
) -> Result<(), LogError> {
    if format == Format::List {
        return Ok(());
    }
    for (role, field) in &options.fields {
        let needs_target = matches!(role, Role::Params | Role::Method | Role::Body);
        let cause = match parser.field(*role) {
            None => "no line has a value in that field; a nested one is named as in request.uri",
            Some(_) if needs_target && parser.field(Role::Target).is_none() => {
                "it is of no use without a target; add --field target=NAME"
            }
            Some(_) => continue,
        };
        return Err(LogError::Usage(format!("{name}: --field {role}={field}: {cause}")));
    }
    Ok(())
}
