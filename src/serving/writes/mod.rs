//! Writes and purges: putting them in force here, in the journal and in the fleet.
//!
//! Only the [`Invalidator`] writes to the ledger. A writer or purger hears its answer only once its
//! event is in force and on the disk. Entries are checked when they are read, so what is served
//! never depends on the [`Sweeper`], which only frees them and has them refreshed.
//!
//! The [`Watch`] finds the writes that go around the proxy. An answer outlives its tier's lifetime
//! only while its last poll found none.

mod asker;
mod inquiry;
mod invalidator;
mod locations;
mod own_writes;
mod predictor;
mod sender;
mod sweep;
mod tasks;
mod watch;

pub use inquiry::Inquiry;
pub use invalidator::Invalidator;
pub use sender::Writes;
pub use sweep::Sweeper;
pub use watch::{Watch, WatchSettings};

#[cfg(test)]
mod tests;
