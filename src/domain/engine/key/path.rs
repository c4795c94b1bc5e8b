//! Credentials that stand in a path, and the path without them.

use std::borrow::Cow;

use crate::domain::query::is_secret_name;

/// What is shown in a credential's place.
pub const HIDDEN: &str = "[credential]";

fn as_secret(parameter: &str) -> Option<(&str, &str)> {
    parameter.split_once('=').filter(|(name, _)| is_secret_name(name))
}

/// The names and values of path parameters such as `;jsessionid=`.
pub fn secrets(path: &str) -> impl Iterator<Item = (&str, &str)> {
    path.split(';').skip(1).filter_map(|rest| as_secret(rest.split('/').next()?))
}

/// The path as it may be shown. What follows a first segment of `key_folder` is a key.
pub fn public<'a>(path: &'a str, key_folder: Option<&str>) -> Cow<'a, str> {
    let (first, rest) = path.trim_start_matches('/').split_once('/').unwrap_or_default();
    if key_folder == Some(first) && !rest.is_empty() {
        return format!("/{first}/{HIDDEN}").into();
    }
    if secrets(path).next().is_none() {
        return path.into();
    }
    let segments = path.split('/').map(|segment| {
        let parts = segment.split(';').enumerate();
        let kept = parts.filter(|&(place, part)| place == 0 || as_secret(part).is_none());
        kept.map(|(_, part)| part).collect::<Vec<_>>().join(";")
    });
    segments.collect::<Vec<_>>().join("/").into()
}
