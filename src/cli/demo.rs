//! `rafaga demo`.

use std::path::PathBuf;

use super::serve::{Signals, host, proxy_url, start};
use super::{Failure, print, settings};
use crate::demo::{
    BURST_SECONDS, Demo, FIRST_BURST_SECONDS, WRITE_PATH, WRITE_PERIOD, search_target,
};
use crate::domain::engine::Route;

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
        let mut sources =
            args.serving.sources(&args.keys, &[format!("http://{}", demo.backend_addr())]);
        if settings.config.normalize.text.is_none() {
            // Its engine is known to ignore case and spacing.
            sources.flags.push(("demo".into(), "normalize.text".into(), "plain".into()));
        }
        sources.flags.push(routes_flag(&settings.config.routes)?);
        let node = start(sources.clone(), &sources.load()?).await?;
        let (traffic, trigger) = demo.traffic(node.address);
        let _ = node.admin.start_burst.set(Box::new(move || trigger.start()));
        let traffic = tokio_util::task::AbortOnDropHandle::new(tokio::spawn(traffic));

        let (proxy, admin) = (proxy_url(&node, &settings.config), node.admin_address);
        let queries = demo.sample_queries();
        let [favourite, unsent, bursting] =
            [&queries.favourite, &queries.unsent, &queries.bursting]
                .map(|query| search_target(query));
        print(&format!(
            "\nA search engine with {documents} documents is behind the proxy, and traffic is running.\n\n\
             Open the dashboard, and press \"Start a burst\":\n  \
             http://{admin}/\n\n\
             Ask for a favourite, and see its tier in Cache-Status:\n  \
             curl -si '{proxy}{favourite}' | head -n 12\n\n\
             While a burst runs, a new document is written through the proxy every {period} s.\n\
             The first burst begins within {FIRST_BURST_SECONDS} s and lasts {BURST_SECONDS} s; the dashboard names later ones.\n\
             Repeat this meanwhile, and see hits whose first result keeps changing:\n  \
             curl -si '{proxy}{bursting}' | grep -Eio 'cache-status.*|\"title[^,]*' | head -n 2\n\n\
             Write a document of your own, and find it at once:\n  \
             curl -s {proxy}{WRITE_PATH} -d '{{\"title\": \"Flying teapot\"}}'\n  \
             curl -s '{proxy}/search?q=flying+teapot'\n\n\
             Make a burst of your own (the detector spends its first 10 s on a baseline):\n  \
             wrk -d 5s '{proxy}{unsent}'\n\n\
             Watch the tiers:\n  \
             curl -s http://{admin}/stats\n  \
             curl -s http://{admin}/bursts\n\n\
             Ctrl-C stops it all.\n",
            documents = demo.documents(),
            period = WRITE_PERIOD.as_secs(),
        ))?;
        signals.obey(node).await;
        drop(traffic);
        Ok(())
    })
}

/// Without a route, a POST to a generic backend invalidates only its own path. A flag replaces the
/// whole list of routes, so the user's own follow in it.
fn routes_flag(own: &[Route]) -> Result<(String, String, String), Failure> {
    let write = Route {
        path: WRITE_PATH.to_owned(),
        methods: vec!["POST".to_owned()],
        write: true,
        ..Route::default()
    };
    let routes = toml::Value::try_from([&[write], own].concat())
        .map_err(|error| Failure::Other(format!("cannot add the demo's route: {error}")))?;
    Ok(("rafaga demo".to_owned(), "routes".to_owned(), routes.to_string()))
}
