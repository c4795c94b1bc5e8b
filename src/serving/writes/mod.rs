//! Writes and purges: putting them in force here, in the journal and in the fleet.
//!
//! Only the [`Invalidator`] records events. A write is on the disk before it is sent, and a writer or
//! purger hears its answer only once that is in force and on the disk too. Entries are checked when
//! they are read, so what is served never depends on the [`Sweeper`], which only frees them and has
//! them refreshed.
//!
//! The [`Watch`] finds the writes that go around the proxy. An answer outlives its tier's lifetime
//! only while its last poll found none.

mod follower;
mod inquiry;
mod invalidator;
mod locations;
mod own_writes;
mod pending;
mod predictor;
mod probe;
mod sender;
mod sweep;
mod watch;

pub use follower::Follower;
pub use inquiry::Inquiry;
pub use invalidator::Invalidator;
pub use probe::Probe;
pub use sender::{Uses, Writes};
pub use sweep::Sweeper;
pub use watch::{Baseline, Watch, WatchSettings};
