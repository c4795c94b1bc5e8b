//! Reads Debian's package list, which gives the shop real titles.

use std::collections::BTreeMap;
use std::path::Path;
use std::process::Command;

use crate::Result;
use crate::stock::DOCUMENTS;

/// Those beyond the opening stock give additions and new titles.
const FEWEST: usize = DOCUMENTS + 1000;
const MEND: &str = "run `apt-get update`, or name an uncompressed Packages file with --packages";

#[derive(Clone)]
pub struct Package {
    pub title: String,
    pub section: String,
}

/// In the order of their names, so that the order of apt's sources does not matter.
pub fn read(file: Option<&Path>) -> Result<Vec<Package>> {
    let (source, bytes) = match file {
        Some(path) => (path.display().to_string(), std::fs::read(path)),
        None => {
            let output = Command::new("apt-cache").arg("dumpavail").output();
            ("apt-cache dumpavail".to_owned(), output.map(|output| output.stdout))
        }
    };
    let bytes = bytes.map_err(|error| format!("{source}: {error}; {MEND}"))?;
    let text = String::from_utf8_lossy(&bytes);
    let packages: BTreeMap<_, _> = text.split("\n\n").filter_map(parse).collect();
    if packages.len() < FEWEST {
        let found = packages.len();
        return Err(format!("{source}: {found} packages, but {FEWEST} are needed; {MEND}").into());
    }
    Ok(packages.into_values().collect())
}

fn parse(paragraph: &str) -> Option<(&str, Package)> {
    let field = |name| paragraph.lines().find_map(|line| line.strip_prefix(name)).map(str::trim);
    let name = field("Package:")?;
    let summary = field("Description:").or_else(|| field("Description-en:"))?;
    // Outside the main archive a section has a prefix, as in "contrib/games".
    let section = field("Section:")?.rsplit('/').next()?;
    Some((name, Package { title: format!("{name} {summary}"), section: section.to_owned() }))
}
