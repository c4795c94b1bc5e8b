//! `rafaga check`.

use super::{Failure, print, settings, warn};

pub fn run(args: &settings::Args) -> Result<(), Failure> {
    let loaded = args.sources().load()?;
    let skipped = loaded.setup()?.preload_warning();
    loaded.warnings.iter().chain(&skipped).for_each(|warning| warn(warning));
    if let Err(missing) = loaded.require_upstream() {
        warn(&format!("the settings are valid, but {missing}"));
    }
    print(&loaded.config.in_force())
}
