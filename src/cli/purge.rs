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
    args.client.call("/purge", Some(&args.what), |answer| {
        let noun = if answer["purged"] == 1 { "entry" } else { "entries" };
        format!("purged {} {noun}\n", plain(&answer["purged"]))
    })
}
