//! Filling the cache before anyone asks: refreshing ahead, preloading, and the fleet's hot set.
//!
//! All of it is in the background and bounded, and none of it decides what a client may be given.

mod hot_set;
mod preloader;
mod refresher;

pub use hot_set::HotSet;
pub use preloader::Preloader;
pub use refresher::{Refresher, Settings, TICK, Uses};
