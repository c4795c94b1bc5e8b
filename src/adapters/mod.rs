//! The outside world: the backend, Redis, the disk and metrics.

pub mod forward;

pub mod telemetry;

pub mod fleet;
pub mod snapshot;
pub mod upstream;
