//! What the launcher of an MPI job tells its processes, in their environment.

/// Those of Open MPI, and of the Hydra launcher of MPICH and its relatives.
const LOCAL_COUNTS: [&str; 2] = ["OMPI_COMM_WORLD_LOCAL_SIZE", "MPI_LOCALNRANKS"];

/// The processes of the job on this machine, whichever communicators they are in.
pub fn local_processes() -> Option<usize> {
    let variable = |name: &str| std::env::var(name).ok();
    let from_mpi = LOCAL_COUNTS.into_iter().find_map(|name| variable(name)?.parse().ok());
    // Slurm comes last, because the others may have it start only one helper on each machine.
    from_mpi.or_else(|| {
        tasks_on_node(&variable("SLURM_STEP_TASKS_PER_NODE")?, variable("SLURM_NODEID")?.parse().ok()?)
    })
}

/// Slurm's list has a count for each node, and writes "4(x2),3" for "4,4,3".
fn tasks_on_node(list: &str, mut node: usize) -> Option<usize> {
    for item in list.split(',') {
        let (tasks, repeats) = item.trim_end_matches(')').split_once("(x").unwrap_or((item, "1"));
        match node.checked_sub(repeats.parse().ok()?) {
            Some(later) => node = later,
            None => return tasks.parse().ok(),
        }
    }
    None
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn slurms_list_gives_each_node_its_count() {
        let counts = [0, 1, 2, 3, 4].map(|node| tasks_on_node("4(x2),3,16(x1)", node));
        assert_eq!(counts, [Some(4), Some(4), Some(3), Some(16), None]);
        assert_eq!(tasks_on_node("4(xx)", 0), None);
    }
}
