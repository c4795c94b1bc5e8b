//! `rafaga check`.

use super::{Failure, print, settings, warn};
use crate::domain::preload_list;

pub fn run(args: &settings::Args) -> Result<(), Failure> {
    let loaded = args.sources().load()?;
    let prepared = loaded.prepare()?;
    let skipped = preload_list::warning(&prepared.preload, prepared.backend.planner());
    loaded.warnings.iter().chain(&skipped).for_each(|warning| warn(warning));
    if let Err(missing) = loaded.require_upstream() {
        warn(&format!("the settings are valid, but {missing}"));
    }
    print(&loaded.config.in_force())
}
