//! Numbers in the files that the kernel lists under `/proc` and `/sys`.

use std::path::Path;

/// The number after `label` in a system file, where there is one.
pub fn read(path: impl AsRef<Path>, label: &str) -> Option<usize> {
    // The name of the program is in some of these files, and need not be UTF-8.
    number(&String::from_utf8_lossy(&std::fs::read(path).ok()?), label)
}

pub fn number(text: &str, label: &str) -> Option<usize> {
    text.lines().find_map(|line| line.strip_prefix(label))?.split_whitespace().next()?.parse().ok()
}
