//! The memory limits of this process's control group and those above it, in either version of cgroups.

use std::fs::read_to_string;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use super::listing::{number, read};

/// What a version of cgroups calls things.
#[derive(PartialEq)]
struct Version {
    usual_mount: &'static str,
    /// Each is a file and a label in it.
    limits: [(&'static str, &'static str); 2],
    usage: &'static str,
    /// The labels in `memory.stat` of the pages that the kernel can drop. Its totals for the page cache
    /// will not do, because they include shared memory and tmpfs.
    reclaimable: [&'static str; 2],
}

const ONE: Version = Version {
    usual_mount: "/sys/fs/cgroup/memory",
    // The second includes the groups above, which a container cannot see.
    limits: [("memory.limit_in_bytes", ""), ("memory.stat", "hierarchical_memory_limit ")],
    usage: "memory.usage_in_bytes",
    reclaimable: ["total_active_file ", "total_inactive_file "],
};

const TWO: Version = Version {
    usual_mount: "/sys/fs/cgroup",
    // Beyond the second, the kernel all but stops the process.
    limits: [("memory.max", ""), ("memory.high", "")],
    usage: "memory.current",
    reclaimable: ["active_file ", "inactive_file "],
};

/// The tightest limit.
pub fn limit() -> Option<usize> {
    groups().iter().filter_map(Group::limit).min()
}

/// The least that any group has free.
pub fn free() -> Option<usize> {
    groups().iter().filter_map(Group::free).min()
}

struct Group {
    version: &'static Version,
    folder: PathBuf,
}

impl Group {
    fn limit(&self) -> Option<usize> {
        self.version.limits.iter().filter_map(|(file, label)| read(self.folder.join(file), label)).min()
    }

    fn free(&self) -> Option<usize> {
        let (limit, usage) = (self.limit()?, read(self.folder.join(self.version.usage), "")?);
        let stat = read_to_string(self.folder.join("memory.stat")).unwrap_or_default();
        let reclaimable = self.version.reclaimable.iter().filter_map(|label| number(&stat, label)).sum();
        Some(limit.saturating_sub(usage.saturating_sub(reclaimable)))
    }
}

/// This process's groups and their visible ancestors.
fn groups() -> Vec<Group> {
    let listed = read_to_string("/proc/self/cgroup").unwrap_or_default();
    let memberships = listed.lines().filter_map(|line| match line.split_once(':')?.1.split_once(':')? {
        ("", group) => Some((&TWO, group)),
        (controllers, group) => names_memory(controllers).then_some((&ONE, group)),
    });
    let mut groups = vec![];
    for (version, group) in memberships {
        let mounted = MOUNTS.iter().filter(|mount| mount.version == version);
        let places = mounted.map(|mount| (mount.root.as_str(), mount.point.as_str()));
        for (root, point) in places.chain([("/", version.usual_mount)]) {
            let Ok(below) = Path::new(group).strip_prefix(root) else { continue };
            for folder in below.ancestors().map(|group| Path::new(point).join(group)) {
                if groups.iter().all(|known: &Group| known.folder != folder) {
                    groups.push(Group { version, folder });
                }
            }
        }
    }
    groups
}

/// The group `root` appears as the folder `point`. In a container, it is the container's own group.
struct Mount {
    version: &'static Version,
    root: String,
    point: String,
}

static MOUNTS: LazyLock<Vec<Mount>> = LazyLock::new(|| {
    let parse = |line: &str| {
        let (place, system) = line.split_once(" - ")?;
        let version = match system.split(' ').collect::<Vec<_>>()[..] {
            ["cgroup2", ..] => &TWO,
            ["cgroup", _, options] if names_memory(options) => &ONE,
            _ => return None,
        };
        let mut paths = place.split(' ').skip(3).map(String::from);
        Some(Mount { version, root: paths.next()?, point: paths.next()? })
    };
    let listed = std::fs::read("/proc/self/mountinfo").unwrap_or_default();
    String::from_utf8_lossy(&listed).lines().filter_map(parse).collect()
});

fn names_memory(list: &str) -> bool {
    list.split(',').any(|name| name == "memory")
}
