//! What the targets share.

#![allow(dead_code, reason = "each target uses its own part of this")]

use std::sync::LazyLock;

use http::Request;
use rafaga::unstable::parsers::{EngineName, EngineSettings, Planner, WriteAction};

pub static PLANNERS: LazyLock<Vec<Planner>> =
    LazyLock::new(|| EngineName::all().map(planner).into());

pub fn planner(name: &str) -> Planner {
    let engine = EngineName::parse(name).unwrap();
    let mut settings =
        EngineSettings { engine, body_limit: 1 << 16, json_depth: 16, ..<_>::default() };
    settings.writes.action = WriteAction::Predict;
    Planner::new(settings)
}

/// `METHOD TARGET`, a line for each header, an empty line and the body.
pub fn request(data: &[u8]) -> Option<Request<&[u8]>> {
    let end = data.windows(2).position(|pair| pair == b"\n\n")?;
    let mut lines = str::from_utf8(&data[..end]).ok()?.lines();
    let (method, target) = lines.next()?.split_once(' ')?;
    target.starts_with('/').then_some(())?;
    let headers = lines.filter_map(|line| line.split_once(": "));
    let start = Request::builder().method(method).uri(target);
    headers
        .fold(start, |so_far, (name, value)| so_far.header(name, value))
        .body(&data[end + 2..])
        .ok()
}

/// The parts of an input that zero bytes divide. Those that are missing are empty.
pub fn parts<const N: usize>(data: &[u8]) -> [&[u8]; N] {
    let mut parts = data.splitn(N, |byte| *byte == 0);
    std::array::from_fn(|_| parts.next().unwrap_or_default())
}
