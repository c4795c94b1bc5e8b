//! Numbers as logs and spreadsheets spell them.

const GROUPERS: [char; 6] = [',', '.', ' ', '\'', '\u{a0}', '\u{202f}'];

/// A count, in which a mark before three digits can only group thousands.
pub fn whole(text: &str) -> Option<u64> {
    text.parse().ok().or_else(|| grouped(text)).or_else(|| {
        let (whole, _) = text.rsplit_once(['.', ',']).filter(|(_, rest)| are_digits(rest))?;
        whole.parse().ok().or_else(|| grouped(whole))
    })
}

/// A number of things, which has no fraction.
pub fn count(text: &str) -> Option<u64> {
    let text = text.trim_matches('"');
    grouped(text).or_else(|| decimal(text).filter(|(_, fraction)| *fraction == 0).map(|(n, _)| n))
}

/// Whether they go from large to small, as the counts of a report do.
pub fn are_ranked(counts: &[u64]) -> bool {
    counts.len() >= 3 && counts.iter().rev().is_sorted() && counts.first() > counts.last()
}

/// A number of bytes, with or without a unit.
pub fn bytes(text: &str) -> Option<u64> {
    let with_unit = || Some(text.trim_end_matches("ytes").parse::<bytesize::ByteSize>().ok()?.0);
    match decimal(text) {
        // Less than one byte is something else, such as seconds.
        Some((0, 1..)) => None,
        number => whole(text).or(number.map(|(whole, _)| whole)).or_else(with_unit),
    }
}

/// The whole part, and the fraction in billionths. A single mark is the decimal one.
pub fn decimal(text: &str) -> Option<(u64, u64)> {
    if let Ok(whole) = text.parse() {
        return Some((whole, 0));
    }
    let plain = || {
        let (whole, fraction) = text.rsplit_once(['.', ','])?;
        let mark = text[whole.len()..].chars().next()?;
        let in_groups = || grouped(whole).filter(|_| !whole.contains(mark));
        Some((whole.parse().ok().or_else(in_groups)?, billionths(fraction)?))
    };
    let with_exponent = || {
        let has_one = text.contains("E+") || text.contains("e+");
        let number = text.parse::<f64>().ok().filter(|n| has_one && (0.0..1e19).contains(n))?;
        Some((number as u64, (number.fract() * 1e9) as u64))
    };
    plain().or_else(|| Some((grouped(text)?, 0))).or_else(with_exponent)
}

pub fn billionths(digits: &str) -> Option<u64> {
    let padded = digits.bytes().chain(std::iter::repeat(b'0')).take(9);
    are_digits(digits).then(|| padded.fold(0, |sum, digit| sum * 10 + u64::from(digit - b'0')))
}

pub fn is_number(text: &str) -> bool {
    decimal(text).is_some()
}

/// Whether it is a time between 2001 and 2036, in seconds or milliseconds.
pub fn is_epoch(text: &str) -> bool {
    let years = 1_000_000_000..2_100_000_000;
    decimal(text)
        .is_some_and(|(whole, _)| years.contains(&whole) || years.contains(&(whole / 1000)))
}

pub fn are_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

pub fn grouped(text: &str) -> Option<u64> {
    let mut groups = text.split(text.chars().find(|c| GROUPERS.contains(c))?);
    let first =
        groups.next().filter(|first| first.len() <= 3 && !first.starts_with('0'))?.parse().ok()?;
    groups.try_fold(first, |sum: u64, group| {
        let group = group.parse().ok().filter(|_| group.len() == 3)?;
        sum.checked_mul(1000)?.checked_add(group)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_size_is_the_same_however_it_is_spelled() {
        for text in ["12500", "12,500", "12.500", "12 500", "12500.0", "1.25E+04", "12.5 kB"] {
            assert_eq!(bytes(text), Some(12_500), "{text}");
        }
        for text in ["", "NaN", "inf", "-5", "#N/A", "0.123"] {
            assert_eq!(bytes(text), None, "{text}");
        }
    }

    #[test]
    fn one_mark_is_a_fraction_and_several_are_thousands() {
        assert_eq!(decimal("12.500"), Some((12, 500_000_000)));
        assert_eq!(decimal("12,5"), Some((12, 500_000_000)));
        assert_eq!(decimal("1.700.000.000"), Some((1_700_000_000, 0)));
        assert_eq!(decimal("1,700,000.25"), Some((1_700_000, 250_000_000)));
        assert_eq!(decimal("01.02.2024"), None);
    }
}
