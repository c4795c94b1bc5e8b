//! Hit ratios on a folder of logs: `cargo bench --bench traces -- FOLDER NAME:N,N...`.
//!
//! Each `NAME:N,N` is the start of a file's name and the sizes in entries to try it at. Nothing
//! expires, the first third warms up, and every backend request counts against a policy.

#![allow(clippy::print_stdout, clippy::unwrap_used, reason = "a benchmark prints, or fails loudly")]

use std::process::Command;

use serde_json::Value;

const POLICIES: [&str; 8] =
    ["lru", "lfu", "thesis-lru", "thesis-lfu", "arc", "s3-fifo", "rafaga", "belady"];

fn replay(log: &str, args: &[&str]) -> Value {
    let binary = std::env::var("BINARY_UNDER_TEST").unwrap_or(env!("CARGO_BIN_EXE_rafaga").into());
    let output = Command::new(binary)
        .args(["replay", log, "--no-expiry", "--json"])
        .args(args)
        .output()
        .unwrap();
    serde_json::from_slice(&output.stdout)
        .unwrap_or_else(|_| panic!("{}", String::from_utf8_lossy(&output.stderr)))
}

fn main() {
    let args: Vec<_> = std::env::args().skip(1).filter(|arg| !arg.starts_with('-')).collect();
    let Some((folder, wanted)) = args.split_first() else {
        return println!("give a folder of logs, and NAME:N,N for each");
    };
    let show =
        |ratios: &[f64]| ratios.iter().map(|ratio| format!(" {ratio:.2} |")).collect::<String>();
    println!(
        "| trace | entries | {} |\n|---|--:|{}",
        POLICIES.join(" | "),
        "--:|".repeat(POLICIES.len())
    );
    let mut rows = Vec::new();
    for (name, sizes) in wanted.iter().map(|wanted| wanted.split_once(':').expect("write NAME:N,N"))
    {
        let file = std::fs::read_dir(folder)
            .unwrap()
            .flatten()
            .find(|file| file.file_name().to_string_lossy().starts_with(name));
        let log =
            file.unwrap_or_else(|| panic!("no {name} in {folder}")).path().display().to_string();
        let third = replay(&log, &["--entries", "1", "--policy", "fifo"])["log"]["requests"]
            .as_u64()
            .unwrap()
            / 3;
        let report = replay(
            &log,
            &["--entries", sizes, "--policy", &POLICIES.join(","), "--warmup", &third.to_string()],
        );
        for runs in report["results"].as_array().unwrap().chunks(POLICIES.len()) {
            let saved = |run: &Value| {
                100.0
                    - 100.0 * run["backend_requests"].as_f64().unwrap()
                        / run["requests"].as_f64().unwrap()
            };
            let ratios: Vec<_> = runs.iter().map(saved).collect();
            println!("| {name} | {} |{}", runs[0]["entries"], show(&ratios));
            rows.push(ratios);
        }
    }
    let means = (0..POLICIES.len())
        .map(|policy| rows.iter().map(|row| row[policy]).sum::<f64>() / rows.len() as f64);
    println!("| mean | |{}", show(&means.collect::<Vec<_>>()));
}
