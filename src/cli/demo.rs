//! `rafaga demo`.

use std::path::PathBuf;

use super::serve::{Signals, host, proxy_url, start};
use super::{Failure, print, settings};
use crate::demo::{Demo, search_target};

#[derive(clap::Args)]
pub struct Args {
    /// Search these documents instead of a generated catalogue: text or JSON, one a line
    #[arg(long, value_name = "FILE")]
    corpus: Option<PathBuf>,
    #[command(flatten)]
    serving: settings::Serving,
    #[command(flatten)]
    keys: settings::Keys,
}

pub fn run(args: Args) -> Result<(), Failure> {
    let settings = args.serving.sources(&args.keys, &[]).load()?;
    host(&settings, async {
        let demo = Demo::start(args.corpus.as_deref())
            .await
            .map_err(|error| Failure::Other(error.to_string()))?;
        let signals = Signals::new()?;
        let sources =
            args.serving.sources(&args.keys, &[format!("http://{}", demo.backend_addr())]);
        let node = start(sources.clone(), &sources.load()?).await?;
        let (traffic, trigger) = demo.traffic(node.address);
        let _ = node.admin.start_burst.set(Box::new(move || trigger.start()));
        let traffic = tokio_util::task::AbortOnDropHandle::new(tokio::spawn(traffic));

        let (proxy, admin) = (proxy_url(&node, &settings.config), node.admin_address);
        let queries = demo.sample_queries();
        let [favourite, unsent] =
            [&queries.favourite, &queries.unsent].map(|query| search_target(query));
        print(&format!(
            "\nA search engine with {documents} documents is behind the proxy, and traffic is running.\n\n\
             Open the dashboard, and press \"Start a burst\":\n  \
             http://{admin}/\n\n\
             Ask for a favourite, and see its tier in Cache-Status:\n  \
             curl -si '{proxy}{favourite}' | head -n 12\n\n\
             Make a burst of your own (the detector spends its first 10 s on a baseline):\n  \
             wrk -d 5s '{proxy}{unsent}'\n\n\
             Watch the tiers:\n  \
             curl -s http://{admin}/stats\n  \
             curl -s http://{admin}/bursts\n\n\
             Ctrl-C stops it all.\n",
            documents = demo.documents(),
        ))?;
        signals.obey(node).await;
        drop(traffic);
        Ok(())
    })
}
