//! The grid path over MPI, on this one machine. It needs `mpicc` and `mpiexec`.

use std::process::Command;

use crate::tables::{header, rounded};

const DRIVER: &str = concat!(env!("CARGO_TARGET_TMPDIR"), "/ranks");
const SIDE: usize = 1024;
/// The two runs that are compared take turns this often, and the best of each counts.
const TURNS: usize = 2;

/// What `benches/ranks.c` prints.
struct Figures {
    /// To factor, to solve, and to solve each of a batch.
    seconds: [f64; 3],
    residual: f64,
    passes: f64,
    field: [f64; 2],
    /// The mean and the largest over the ranks.
    counts: [[f64; 2]; 6],
}

fn build() -> bool {
    let program = std::env::current_exe().unwrap();
    let (root, library) = (env!("CARGO_MANIFEST_DIR"), program.parent().unwrap().display());
    let mut compiler = Command::new("mpicc");
    compiler.current_dir(root).args(["-O2", "-Wall", "-Wextra", "-Werror", "-Iinclude", "-o", DRIVER]);
    compiler.args([
        "benches/ranks.c",
        "mpi/transport.c",
        &format!("-L{library}"),
        &format!("-Wl,-rpath,{library}"),
    ]);
    compiler.args(["-lhsssolve", "-lm"]).status().is_ok_and(|status| status.success())
}

/// With no `ranks` it is one process of two threads, and else each rank has one.
fn run(problem: &str, side: usize, ranks: Option<usize>) -> Figures {
    let (threads, solver) = if ranks.is_some() { ("1", "shared") } else { ("2", "whole") };
    let mut command = Command::new("mpiexec");
    command.args(["--bind-to", "none", "-n", &ranks.unwrap_or(1).to_string(), DRIVER]);
    command.args([problem, &side.to_string(), threads, solver]);
    for permission in
        ["OMPI_MCA_rmaps_base_oversubscribe", "OMPI_ALLOW_RUN_AS_ROOT", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM"]
    {
        command.env(permission, "1");
    }
    let output = command.output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let mut numbers =
        str::from_utf8(&output.stdout).unwrap().split_whitespace().map(|word| word.parse().unwrap());
    let mut next = || numbers.next().unwrap();
    let (seconds, residual, passes) = ([(); 3].map(|()| next()), next(), next());
    Figures { seconds, residual, passes, field: [next(), next()], counts: [(); 6].map(|()| [next(), next()]) }
}

pub fn compare() {
    if !build() {
        return eprintln!("This section needs an MPI.");
    }
    header("tissue | factor (s) | solve (s) | each of 8 (s) | residual | field off by");
    let turns: Vec<_> = (0..TURNS).map(|_| [None, Some(2)].map(|ranks| run("tissue", SIDE, ranks))).collect();
    let [one, two] = [0, 1].map(|which| {
        [0, 1, 2].map(|i| turns.iter().map(|turn| turn[which].seconds[i]).fold(f64::INFINITY, f64::min))
    });
    let [whole, shared] = &turns[0];
    let gap = (shared.field[0] - whole.field[0]).hypot(shared.field[1] - whole.field[1]);
    let gap = gap / whole.field[0].hypot(whole.field[1]);
    println!("| one process of two threads | {} | {:.0e} | |", one.map(rounded).join(" | "), whole.residual);
    println!(
        "| two ranks of one thread | {} | {:.0e} | {gap:.0e} |",
        two.map(rounded).join(" | "),
        shared.residual
    );
    println!("| ratio | {} | | |", [0, 1, 2].map(|i| format!("{:.2}", two[i] / one[i])).join(" | "));

    println!("\nFor each rank: the mean, and the largest.");
    header(
        "problem | side | ranks | passes | residual | factor (MB) | peak (MB) | messages to factor | sent (MB) \
         | messages to solve | sent (MB)",
    );
    let tissues = [2, 4, 8, 16].map(|ranks| ("tissue", SIDE, ranks));
    let others = [("tissue", SIDE / 2, 16), ("laplace", SIDE, 16), ("laplace", 2 * SIDE, 16)];
    for (problem, side, ranks) in tissues.into_iter().chain(others) {
        let Figures { residual, passes, counts, .. } = run(problem, side, Some(ranks));
        let cells = counts.iter().zip([1e6, 1e6, 1.0, 1e6, 1.0, 1e6]);
        let cells: Vec<_> =
            cells.map(|(pair, unit)| pair.map(|count| rounded(count / unit)).join(", ")).collect();
        println!("| {problem} | {side} | {ranks} | {passes} | {residual:.0e} | {} |", cells.join(" | "));
    }
}
