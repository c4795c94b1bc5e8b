//! The tree shows the design: a module imports only from the rows below its own.

#![allow(clippy::unwrap_used, reason = "a panic is how a test fails")]

use std::fs;
use std::path::{Path, PathBuf};

/// The modules that `index` declares, row by row. A blank line parts two rows.
fn rows(index: &str) -> Vec<Vec<&str>> {
    fn declared(line: &str) -> Option<&str> {
        line.trim_start_matches("pub ").strip_prefix("mod ")?.strip_suffix(';')
    }
    let rows = index.split("\n\n").map(|row| row.lines().filter_map(declared).collect::<Vec<_>>());
    rows.filter(|row| !row.is_empty()).collect()
}

/// The source files of the module at `path`. Its unit tests may import from anywhere.
fn sources(path: &Path) -> Vec<PathBuf> {
    match fs::read_dir(path) {
        _ if path.ends_with("tests") => Vec::new(),
        Ok(entries) => {
            entries.flat_map(|entry| sources(&entry.unwrap().path().with_extension(""))).collect()
        }
        Err(_) => Vec::from_iter(Some(path.with_extension("rs")).filter(|file| file.exists())),
    }
}

/// The first segment of each path in `code` that starts with `prefix`, also within braces.
fn imported<'a>(code: &'a str, prefix: &str) -> Vec<&'a str> {
    let name = |path: &'a str| {
        path.trim_start().split(|c: char| !c.is_alphanumeric() && c != '_').next().unwrap()
    };
    let paths = code.split(prefix).skip(1).flat_map(|rest| match rest.strip_prefix('{') {
        Some(list) => list.split(';').next().unwrap().split(',').collect(),
        None => vec![rest],
    });
    paths.map(name).collect()
}

/// Each import in the modules of `folder` that names one of the same row, or of an earlier one.
fn upward_imports(folder: &Path, index: &str, prefix: &str) -> Vec<String> {
    let index = fs::read_to_string(folder.join(index)).unwrap();
    let (rows, mut faults) = (rows(&index), Vec::new());
    for (place, row) in rows.iter().enumerate() {
        let above = rows[..=place].concat();
        for module in row {
            let files = sources(&folder.join(module));
            assert!(!files.is_empty(), "{module} has no source");
            for file in files {
                let code = fs::read_to_string(&file).unwrap();
                let depth = file.strip_prefix(folder).unwrap().components().count();
                let climb = "super::".repeat(depth - usize::from(file.ends_with("mod.rs")));
                let code = code.split("#[cfg(test)]\nmod tests {").next().unwrap();
                let names = [imported(code, prefix), imported(code, &climb)].concat();
                let upward = names.iter().filter(|name| *name != module && above.contains(name));
                faults.extend(upward.map(|name| format!("{} imports {name}", file.display())));
            }
        }
    }
    faults
}

#[test]
fn no_import_runs_upward() {
    let src = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let mut faults = upward_imports(&src, "lib.rs", "crate::");
    for layer in ["offline", "serving", "adapters", "domain", "support"] {
        faults.extend(upward_imports(&src.join(layer), "mod.rs", &format!("crate::{layer}::")));
    }
    assert_eq!(faults, [""; 0]);
}

#[test]
fn an_upward_import_is_found_in_each_spelling() {
    for import in ["use crate::top::A;", "use crate::{low, top};", "use super::top::A;"] {
        let folder = tempfile::tempdir().unwrap();
        let files =
            [("lib", "mod top;\n\nmod low;\n"), ("top", "use crate::low;"), ("low", import)];
        for (name, code) in files {
            fs::write(folder.path().join(name).with_extension("rs"), code).unwrap();
        }
        assert_eq!(upward_imports(folder.path(), "lib.rs", "crate::").len(), 1, "{import}");
    }
}

#[test]
fn the_domain_does_no_io_and_reads_no_clock() {
    for file in sources(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src/domain")) {
        let code = fs::read_to_string(&file).unwrap();
        for word in ["tokio", "std::fs", "std::net", "::now()", "time::Clock", "time::{Clock"] {
            assert!(!code.contains(word), "{} uses {word}", file.display());
        }
    }
}
