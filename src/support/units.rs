//! Durations, sizes and addresses as people write them: `10s`, `256MiB`.

/// `#[serde(with = "span")]` for a `Duration`.
pub mod span {
    use std::time::Duration;

    use serde::{Deserializer, Serializer};

    /// Far enough for any setting, and near enough that no deadline overflows.
    const LONGEST: Duration = Duration::from_secs(366 * 24 * 3600);

    pub fn parse(text: &str) -> Result<Duration, String> {
        match humantime::parse_duration(text.trim()) {
            Ok(_) if text.contains('M') => Err(format!("{text:?} would be months; minutes are m")),
            Ok(span) if span <= LONGEST => Ok(span),
            Ok(_) => Err(format!("{text:?} is longer than a year")),
            Err(_) => Err(format!("{text:?} is not a duration; write one like 500ms, 10s or 5m")),
        }
    }

    pub fn show(span: Duration) -> String {
        humantime::format_duration(span).to_string()
    }

    pub fn serialize<S: Serializer>(span: &Duration, to: S) -> Result<S::Ok, S::Error> {
        to.serialize_str(&show(*span))
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<Duration, D::Error> {
        super::parsed(from, parse)
    }
}

/// `#[serde(default, with = "optional_span")]` for an `Option<Duration>`.
pub mod optional_span {
    use std::time::Duration;

    use serde::{Deserializer, Serialize, Serializer};

    pub fn serialize<S: Serializer>(span: &Option<Duration>, to: S) -> Result<S::Ok, S::Error> {
        span.map(super::span::show).serialize(to)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<Option<Duration>, D::Error> {
        super::span::deserialize(from).map(Some)
    }
}

/// `#[serde(with = "size")]` for a number of bytes.
pub mod size {
    use serde::{Deserializer, Serializer};

    const LARGEST: u64 = 1 << 42;

    pub fn parse(text: &str) -> Result<usize, String> {
        let bytes = text
            .trim()
            .parse::<bytesize::ByteSize>()
            .map_err(|_| format!("{text:?} is not a size; write one like 64KiB, 256MiB or 2GiB"))?;
        let fits = usize::try_from(bytes.0).ok().filter(|_| bytes.0 <= LARGEST);
        fits.ok_or_else(|| format!("{text:?} is larger than 4TiB"))
    }

    /// The exact size, in the largest unit that divides it.
    pub fn show(bytes: usize) -> String {
        [("GiB", 1 << 30), ("MiB", 1 << 20), ("KiB", 1 << 10)]
            .into_iter()
            .find(|(_, unit)| bytes > 0 && bytes.is_multiple_of(*unit))
            .map_or_else(|| format!("{bytes}B"), |(name, unit)| format!("{}{name}", bytes / unit))
    }

    pub fn serialize<S: Serializer>(bytes: &usize, to: S) -> Result<S::Ok, S::Error> {
        to.serialize_str(&show(*bytes))
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<usize, D::Error> {
        super::parsed(from, parse)
    }
}

/// `#[serde(with = "address")]` for an address to listen on. A bare port is one on loopback.
pub mod address {
    use std::net::SocketAddr;

    use serde::{Deserializer, Serializer};

    pub fn parse(text: &str) -> Result<SocketAddr, String> {
        let text = text.strip_prefix("http://").map_or(text, |rest| rest.trim_end_matches('/'));
        let port = text.strip_prefix("localhost:").unwrap_or(text);
        let address = text.parse().or_else(|_| format!("127.0.0.1:{port}").parse());
        address.map_err(|_| {
            format!("{text:?} is not an address such as 127.0.0.1:8080 or 0.0.0.0:8080")
        })
    }

    pub fn serialize<S: Serializer>(address: &SocketAddr, to: S) -> Result<S::Ok, S::Error> {
        to.collect_str(address)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<SocketAddr, D::Error> {
        super::parsed(from, parse)
    }
}

/// Deserializes a string or a bare number through `parse`, whose message then says what is wrong.
pub fn parsed<'de, D: serde::Deserializer<'de>, T>(
    from: D,
    parse: fn(&str) -> Result<T, String>,
) -> Result<T, D::Error> {
    struct Parser<T>(fn(&str) -> Result<T, String>);

    impl<T> serde::de::Visitor<'_> for Parser<T> {
        type Value = T;

        fn expecting(&self, to: &mut std::fmt::Formatter) -> std::fmt::Result {
            to.write_str("a string in quotes")
        }

        fn visit_str<E: serde::de::Error>(self, text: &str) -> Result<T, E> {
            self.0(text).map_err(E::custom)
        }

        fn visit_i64<E: serde::de::Error>(self, number: i64) -> Result<T, E> {
            self.visit_str(&number.to_string())
        }
    }

    from.deserialize_any(Parser(parse))
}

/// A setting that is wrong although it has the right type.
#[derive(Debug)]
pub struct Invalid {
    pub key: &'static str,
    pub problem: String,
}

/// `Ok` if the condition holds; otherwise what is wrong with `key`.
pub fn require_count(count: usize, most: usize, key: &'static str) -> Result<(), Invalid> {
    require((1..=most).contains(&count), key, format!("must be 1 to {most}"))
}

pub fn require(holds: bool, key: &'static str, problem: impl Into<String>) -> Result<(), Invalid> {
    if holds { Ok(()) } else { Err(Invalid { key, problem: problem.into() }) }
}
