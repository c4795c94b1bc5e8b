//! `rafaga explain`.

use serde_json::Value;

use super::Failure;
use super::client::{Client, plain};
use crate::domain::preload_list::Described;

#[derive(clap::Args)]
pub struct Args {
    /// A target or a URL: '/search?q=Red+Shoes'
    target: String,
    /// The method [default: GET, or POST with a body]
    #[arg(long, short = 'X')]
    method: Option<String>,
    /// A header, as in -H 'Accept: text/html'; repeatable
    #[arg(long, short = 'H', value_name = "HEADER")]
    header: Vec<String>,
    /// The body, or @FILE; JSON unless a header says otherwise
    #[arg(long, short = 'd', visible_alias = "data")]
    body: Option<String>,
    #[command(flatten)]
    client: Client,
}

pub fn run(args: Args) -> Result<(), Failure> {
    let headers = args.header.iter().map(|header| {
        let (name, value) = header
            .split_once(':')
            .ok_or(Failure::Usage("write a header as 'Name: value'".into()))?;
        Ok((name.trim().to_owned(), value.trim().to_owned()))
    });
    let body = match args.body.as_deref().and_then(|body| body.strip_prefix('@')) {
        Some(path) => Some(crate::support::text::read(path.as_ref()).map_err(Failure::Other)?),
        None => args.body,
    };
    let described = Described {
        method: args.method,
        target: args.target,
        headers: headers.collect::<Result<_, Failure>>()?,
        body: body.and_then(|body| serde_json::value::to_raw_value(&body).ok()),
    };
    args.client.call("/explain", Some(&described), show)
}

fn show(answer: &Value) -> String {
    let normalized = &answer["normalized"];
    let outcome =
        format!("{}: {}", plain(&answer["outcome"]), plain(&answer["explanation"])).into();
    let fields = ["method", "target", "text", "body", "headers", "credentials"]
        .map(|name| (name, &normalized[name]));
    let rows = [("outcome", &outcome)]
        .into_iter()
        .chain(["plan", "reason", "outdated_by", "not_stored"].map(|name| (name, &answer[name])))
        .chain(fields)
        .chain(["folding", "key", "tier", "age", "ttl"].map(|name| (name, &answer[name])));
    let rows = rows.map(|(name, value)| (name, plain(value)));
    let variants = answer["variants"].as_array().into_iter().flatten().map(|variant| {
        let differences: Vec<_> =
            variant["differs_by"].as_array().into_iter().flatten().map(plain).collect();
        let state = if variant["fresh"] == true { "fresh" } else { "stale" };
        (
            "variant",
            format!("{state}, {} s old; differs by {}", variant["age"], differences.join(", ")),
        )
    });
    let told = rows
        .chain(variants)
        .filter(|(_, value)| !matches!(value.as_str(), "" | "null" | "[]" | "{}"));
    told.map(|(name, value)| format!("{name:<12} {value}\n")).collect()
}
