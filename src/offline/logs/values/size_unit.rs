//! Sizes whose unit is in the name of their column or field, as in `Size (KB)`.

use super::number;

const UNITS: [(&str, u64); 4] = [
    ("kb kbytes kilobytes", 1000),
    ("kib", 1 << 10),
    ("mb mbytes megabytes", 1_000_000),
    ("mib", 1 << 20),
];

pub struct SizeUnit {
    bytes: u64,
    /// Whether `2,495` is thousands of the unit, rather than about two and a half.
    is_grouped: bool,
}

impl SizeUnit {
    pub fn of(name: &str, sizes: &[&str]) -> Self {
        let name = name.trim_end_matches([')', ']']).to_lowercase();
        let unit =
            UNITS.iter().find(|(units, _)| units.split(' ').any(|unit| name.ends_with(unit)));
        let numbers = sizes.iter().filter(|size| number::is_number(size));
        let (plain, marked): (Vec<&str>, Vec<_>) =
            numbers.partition(|size| number::are_digits(size));
        // Fractions have three digits in every row, or other lengths in some.
        let is_grouped = !plain.is_empty()
            && !marked.is_empty()
            && marked.iter().all(|size| number::grouped(size).is_some());
        Self { bytes: unit.map_or(1, |(_, bytes)| *bytes), is_grouped }
    }

    pub fn read(&self, size: &str) -> Option<u64> {
        if let Ok(count) = size.parse::<u64>() {
            return count.checked_mul(self.bytes);
        }
        if self.bytes == 1 || !number::is_number(size) {
            return number::bytes(size.trim_matches('"'));
        }
        let (whole, billionths) = match self.is_grouped {
            true => (number::whole(size)?, 0),
            false => number::decimal(size)?,
        };
        whole.checked_mul(self.bytes)?.checked_add(billionths * self.bytes / 1_000_000_000)
    }
}
