//! Whether the memory that the settings call for fits the limit of the process's cgroup.

use std::fs;
use std::path::Path;

use crate::config::Config;

/// The program, its threads and tables, and a thousand ordinary connections.
const OWN_NEEDS: usize = 64 << 20;

/// `None` if it fits, or if there is no limit to be found.
pub fn warning(config: &Config) -> Option<String> {
    let groups = fs::read_to_string("/proc/self/cgroup").ok()?;
    let limit = lowest_limit(&groups, Path::new("/sys/fs/cgroup"))?;
    shortfall(config.memory, config.limits.buffer_budget(), limit)
}

fn shortfall(memory: usize, buffers: usize, limit: usize) -> Option<String> {
    let needed = memory / 4 * 5 + buffers + OWN_NEEDS;
    let mend = match (limit.saturating_sub(buffers + OWN_NEEDS) / 5 * 4) >> 20 {
        0 => "raise the limit, or lower limits.buffers".into(),
        fits => format!("raise the limit, or set memory to {fits}MiB at most"),
    };
    (needed > limit).then(|| {
        format!(
            "memory and limits.buffers may take {}MiB in all, but this process's cgroup allows \
             {}MiB, so the system may kill it; {mend}",
            needed.div_ceil(1 << 20),
            limit >> 20
        )
    })
}

/// A group is also bound by the limits of those above it. In a container, only the root is there.
fn lowest_limit(groups: &str, root: &Path) -> Option<usize> {
    let files = groups.lines().filter_map(|line| {
        let (controllers, group) = line.split_once(':')?.1.split_once(':')?;
        let (mount, file) = match controllers {
            "" => ("", "memory.max"),
            named if named.split(',').any(|name| name == "memory") => {
                (named, "memory.limit_in_bytes")
            }
            _ => return None,
        };
        let groups = Path::new(group.trim_start_matches('/')).ancestors();
        Some(groups.map(move |group| root.join(mount).join(group).join(file)))
    });
    files.flatten().filter_map(|file| fs::read_to_string(file).ok()?.trim().parse().ok()).min()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_lowest_limit_of_a_group_and_those_above_it_counts() {
        let root = tempfile::tempdir().unwrap();
        for (file, limit) in [
            ("a/memory.max", "500\n"),
            ("a/b/memory.max", "max\n"),
            ("a/b/c/memory.max", "900\n"),
            ("memory/memory.limit_in_bytes", "700\n"),
        ] {
            let file = root.path().join(file);
            fs::create_dir_all(file.parent().unwrap()).unwrap();
            fs::write(file, limit).unwrap();
        }
        let limit = |groups| lowest_limit(groups, root.path());
        assert_eq!(limit("0::/a/b/c\n"), Some(500));
        assert_eq!(limit("5:cpu:/a\n4:memory:/docker/f00\n0::/\n"), Some(700));
        assert_eq!(limit("0::/elsewhere\n"), None);
    }

    #[test]
    fn the_warning_names_a_size_that_fits() {
        let at = |memory: usize, limit: usize| shortfall(memory << 20, 64 << 20, limit << 20);
        assert_eq!(at(256, 448), None);
        let warning = at(256, 256).unwrap();
        assert!(warning.contains("448MiB in all") && warning.ends_with("102MiB at most"));
        assert_eq!(at(102, 256), None);
        assert!(at(1, 100).unwrap().ends_with("lower limits.buffers"));
    }
}
