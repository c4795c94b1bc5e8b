//! The manual's links lead somewhere.

use std::fs;
use std::path::{Path, PathBuf};

fn pages() -> Vec<PathBuf> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let docs = fs::read_dir(root.join("docs")).into_iter().flatten().flatten();
    let docs = docs.map(|file| file.path()).filter(|path| path.extension() == Some("md".as_ref()));
    docs.chain([root.join("README.md")]).collect()
}

/// The anchors that GitHub gives to a page's headings.
fn anchors(page: &str) -> Vec<String> {
    let headings = page.lines().filter(|line| line.starts_with('#'));
    let anchor = |heading: &str| {
        let words = heading.trim_start_matches(['#', ' ']).to_lowercase().replace(' ', "-");
        words.chars().filter(|own| own.is_alphanumeric() || "-_".contains(*own)).collect()
    };
    headings.map(anchor).collect()
}

fn links(page: &str) -> impl Iterator<Item = &str> {
    let targets = page.split("](").skip(1).filter_map(|rest| rest.split(')').next());
    targets.filter(|target| !target.contains("://"))
}

#[test]
fn every_link_leads_to_a_file_and_a_heading() {
    let mut broken = Vec::new();
    for path in pages() {
        for link in links(&fs::read_to_string(&path).unwrap()) {
            let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { path.clone() } else { path.with_file_name(file) };
            let has_anchor = |page: String| anchors(&page).iter().any(|own| own == anchor);
            let leads = match anchor {
                "" => target.exists(),
                _ => fs::read_to_string(target).is_ok_and(has_anchor),
            };
            broken.extend((!leads).then(|| format!("{}: {link}", path.display())));
        }
    }
    assert_eq!(broken, [""; 0]);
}

#[test]
fn the_readme_lists_every_page() {
    let readme = include_str!("../README.md");
    let names = pages().into_iter().map(|path| path.file_name().unwrap().display().to_string());
    let unlisted: Vec<_> = names.filter(|name| !readme.contains(&format!("(docs/{name})"))).collect();
    assert_eq!(unlisted, ["README.md"]);
}
