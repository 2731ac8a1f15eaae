//! The figures of `docs/figures.md`.
//!
//! `cargo bench` prints every table but `record`, and `cargo bench -- SECTION…` some of them.
//! `cargo bench -- run PROBLEM SIZE [TOLERANCE [METHOD [THREADS]]]` makes one run, with its report by level.
//! `cargo bench -- wave MEDIUM SIDE WAVELENGTHS [SOLVES [GIGABYTES [METHOD]]]` does so for a scatterer, with so many
//! expected solves and that memory limit.

mod bump;
mod fit;
mod hmat;
mod imaging;
mod iteration;
mod kernels;
mod kriging;
mod plans;
mod plot;
mod ranks;
mod run;
mod sparsifying;
#[path = "../../tests/support/mod.rs"]
mod support;
mod tables;
mod waves;

const SECTIONS: [(&str, fn()); 17] = [
    ("laplace", tables::laplace),
    ("dense", tables::dense_blocks),
    ("helmholtz", tables::helmholtz),
    ("general", tables::general),
    ("threads", tables::threads),
    ("iteration", iteration::break_even),
    ("waves", waves::scatterers),
    ("plans", plans::compare),
    ("growth", waves::growth),
    ("kernels", kernels::table),
    ("record", waves::record),
    ("peers", peers),
    ("imaging", imaging::step),
    ("hmat", hmat::compare),
    ("kriging", kriging::compare),
    ("ranks", ranks::compare),
    ("scenes", scenes),
];

/// Their tables are written in Python, as the peers are.
fn scenes() {
    let status =
        std::process::Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/benches/scenes/run")).status();
    assert!(status.is_ok_and(|status| status.success()), "benches/scenes/run failed");
}

fn peers() {
    sparsifying::compare();
    bump::compare();
}

fn main() {
    let arguments: Vec<String> = std::env::args().skip(1).filter(|argument| argument != "--bench").collect();
    if let Some(rest) = arguments.strip_prefix(&["run".into()]) {
        return run::main(rest);
    }
    if let Some(rest) = arguments.strip_prefix(&["wave".into()]) {
        return waves::main(rest);
    }
    let names = SECTIONS.map(|(name, _)| name);
    if let Some(unknown) = arguments.iter().find(|argument| !names.contains(&argument.as_str())) {
        eprintln!("There is no section {unknown}. There are: {}.", names.join(", "));
        std::process::exit(2);
    }
    for (name, section) in SECTIONS {
        if (arguments.is_empty() && name != "record") || arguments.iter().any(|argument| argument == name) {
            println!("\n## {name}");
            section();
        }
    }
}
