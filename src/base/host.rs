//! What the host's files say of its cores, and of the limits on this process. `root` is `/` outside the tests.

use super::system;
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

fn text(path: impl AsRef<Path>) -> String {
    std::fs::read_to_string(path).unwrap_or_default().trim().to_owned()
}

/// The machine's memory, or the lowest limit of the process or of any cgroup that holds it, in bytes.
pub fn memory_limit() -> u64 {
    cgroup_memory_limit(Path::new("/")).unwrap_or(u64::MAX).min(system::memory_bytes())
}

fn cgroup_memory_limit(root: &Path) -> Option<u64> {
    let files_of = |line: &str| -> Option<Vec<PathBuf>> {
        let (controllers, group) = line.split_once(':')?.1.split_once(':')?;
        let (mount, file) = match controllers {
            "" => ("sys/fs/cgroup", "memory.max"),
            "memory" => ("sys/fs/cgroup/memory", "memory.limit_in_bytes"),
            _ => return None,
        };
        let groups = Path::new(group.trim_start_matches('/')).ancestors();
        Some(groups.map(|group| root.join(mount).join(group).join(file)).collect())
    };
    let groups = text(root.join("proc/self/cgroup"));
    groups.lines().filter_map(files_of).flatten().filter_map(|file| text(file).parse().ok()).min()
}

/// The process's cores, or as many as its cgroup's CPU quota keeps busy if those are fewer.
pub fn cores_within_quota() -> usize {
    std::thread::available_parallelism().map_or(usize::MAX, usize::from)
}

/// The cores that Slurm gave the task, which it may not have bound it to.
pub fn cores_of_task() -> usize {
    std::env::var("SLURM_CPUS_PER_TASK").ok().and_then(|count| count.parse().ok()).unwrap_or(usize::MAX).max(1)
}

/// The `allowed` cores, best first: whole cores before their hyperthreads, and first those of the node that has the most.
pub fn in_order_of_use(root: &Path, allowed: &[usize]) -> Vec<usize> {
    let folder = |core: usize| root.join(format!("sys/devices/system/cpu/cpu{core}"));
    let node_of = |core: usize| {
        let names = std::fs::read_dir(folder(core)).into_iter().flatten().flatten().map(|entry| entry.file_name());
        names.filter_map(|name| name.to_str()?.strip_prefix("node")?.parse::<usize>().ok()).next()
    };
    let (mut threads_of_core, mut cores_of_node) = (BTreeMap::new(), BTreeMap::new());
    let mut ranked = Vec::new();
    for &core in allowed {
        let siblings = text(folder(core).join("topology/thread_siblings_list"));
        let threads = threads_of_core.entry(if siblings.is_empty() { core.to_string() } else { siblings }).or_insert(0);
        let node = node_of(core);
        *cores_of_node.entry(node).or_insert(0usize) += usize::from(*threads == 0);
        ranked.push((*threads, node, core));
        *threads += 1;
    }
    ranked.sort_by_key(|&(thread, node, core)| (thread, std::cmp::Reverse(cores_of_node[&node]), node, core));
    ranked.into_iter().map(|(.., core)| core).collect()
}

/// Whether the kernel pauses a real-time thread that never sleeps, as Linux does by default.
pub fn throttles_real_time(root: &Path) -> bool {
    let [runtime, period] =
        ["runtime", "period"].map(|name| text(root.join(format!("proc/sys/kernel/sched_rt_{name}_us"))).parse::<u64>());
    runtime.is_ok_and(|runtime| period != Ok(runtime))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn host_with(files: impl IntoIterator<Item = (String, String)>) -> tempfile::TempDir {
        let root = tempfile::tempdir().unwrap();
        for (name, contents) in files {
            let path = root.path().join(name);
            std::fs::create_dir_all(path.parent().unwrap()).unwrap();
            std::fs::write(path, contents + "\n").unwrap();
        }
        root
    }

    fn host(files: &[(&str, &str)]) -> tempfile::TempDir {
        host_with(files.iter().map(|&(name, contents)| (name.to_owned(), contents.to_owned())))
    }

    #[test]
    fn whole_cores_of_the_larger_node_come_first() {
        // Neighbouring numbers are the threads of one core, and the nodes take turns in pairs of threads.
        let root = host_with((0..12).flat_map(|core| {
            let folder = format!("sys/devices/system/cpu/cpu{core}");
            let siblings = format!("{}-{}", core & !1, core | 1);
            [
                (format!("{folder}/topology/thread_siblings_list"), siblings),
                (format!("{folder}/node{}", core / 2 % 2), String::new()),
            ]
        }));
        assert_eq!(in_order_of_use(root.path(), &Vec::from_iter(0..12)), [0, 4, 8, 2, 6, 10, 1, 5, 9, 3, 7, 11]);
        assert_eq!(in_order_of_use(root.path(), &[0, 1, 3, 6, 7]), [3, 6, 0, 7, 1]);
        assert_eq!(in_order_of_use(host(&[]).path(), &[2, 5, 9]), [2, 5, 9]);
    }

    #[test]
    fn the_lowest_memory_limit_of_any_cgroup_above_the_process_counts() {
        let unified = host(&[
            ("proc/self/cgroup", "0::/slurm/job_7/step_0"),
            ("sys/fs/cgroup/slurm/memory.max", "9000"),
            ("sys/fs/cgroup/slurm/job_7/memory.max", "2000"),
            ("sys/fs/cgroup/slurm/job_7/step_0/memory.max", "max"),
            ("sys/fs/cgroup/slurm/job_8/memory.max", "1000"),
        ]);
        let separate = host(&[
            ("proc/self/cgroup", "5:cpu,cpuacct:/\n4:memory:/docker/abc\n0::/"),
            ("sys/fs/cgroup/memory/memory.limit_in_bytes", "3000"),
        ]);
        let limits = [unified, separate, host(&[])].map(|root| cgroup_memory_limit(root.path()));
        assert_eq!(limits, [Some(2000), Some(3000), None]);
    }

    #[test]
    fn real_time_is_throttled_only_if_its_runtime_is_under_the_period() {
        for (runtime, throttles) in [("950000", true), ("1000000", false), ("-1", false)] {
            let root = host(&[
                ("proc/sys/kernel/sched_rt_runtime_us", runtime),
                ("proc/sys/kernel/sched_rt_period_us", "1000000"),
            ]);
            assert_eq!(throttles_real_time(root.path()), throttles);
        }
    }
}
