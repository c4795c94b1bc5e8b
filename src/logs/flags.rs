//! Refusing the flags that a log gives no use for.

use super::formats::format::Parser;
use super::lines::Line;
use super::options::{LogError, Options};
use super::record::Role;

/// What the format and the first lines can show.
pub fn check_start(
    name: &str,
    sample: &[&Line],
    parser: &Parser,
    options: &Options,
) -> Result<(), LogError> {
    let Some(first) = sample.first() else { return Ok(()) };
    let refuse = |cause| Err(LogError::Usage(format!("{name}:{}: {cause}", first.number)));
    let is_whole_line = |own| options.fields.iter().all(|(role, name)| *role == own && name == "1");
    let flag = match parser {
        Parser::Table(_) => {
            let Some(delimiter) = options.delimiter else { return Ok(()) };
            let split = sample.iter().filter(|line| line.text.as_bytes().contains(&delimiter));
            if split.count() * 4 >= sample.len() {
                return Ok(());
            }
            return refuse("few lines or none have that --delimiter; give another, or none".into());
        }
        _ if options.delimiter.is_some() => "--delimiter",
        Parser::List(_) if options.header.is_some_and(|line| line > 0) => "--header",
        Parser::List(role) if is_whole_line(*role) => return Ok(()),
        Parser::List(_) => "that --field",
        _ if options.header.is_some() => "--header",
        Parser::Access | Parser::Solr if !options.fields.is_empty() => "--field",
        _ => return Ok(()),
    };
    refuse(format!(
        "{flag} does not apply to {}; leave it out, or give --format csv if this is a table",
        parser.name()
    ))
}

/// A JSON field may first appear in any line.
pub fn check_end(name: &str, parser: &Parser, options: &Options) -> Result<(), LogError> {
    if matches!(parser, Parser::List(_)) {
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
