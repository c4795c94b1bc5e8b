//! `rafaga purge`.

use super::Failure;
use super::client::{Client, plain};
use crate::admin::PurgeRequest;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    what: PurgeRequest,
    #[command(flatten)]
    client: Client,
}

pub fn run(args: &Args) -> Result<(), Failure> {
    args.client.call("/purge", Some(&args.what.clone().in_oldest_form()), |answer| {
        let noun = if answer["purged"] == 1 { "entry" } else { "entries" };
        let fleet = match answer["fleet"].as_str() {
            None => "",
            Some("delivered") => " here, and told the fleet",
            Some(_) => {
                " here; Redis is out of reach or refuses writes, so the fleet will be told later"
            }
        };
        let verb = if args.what.soft { "marked stale" } else { "purged" };
        format!("{verb} {} {noun}{fleet}\n", plain(&answer["purged"]))
    })
}
