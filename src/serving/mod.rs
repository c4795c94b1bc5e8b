//! The request path, and what fills, empties and checks the cache.

pub mod server;

pub mod proxy;

pub mod advice;

pub mod audit;

pub mod persist;
pub mod refresh;

pub mod fetch;

pub mod writes;
