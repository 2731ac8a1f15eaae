//! Expands the templates of the typed Fortran interface, because Fortran has none of its own.
//!
//! - A line `!include FILE` stands for that file. With `!include FILE NAME VALUE`, its `{NAME}` becomes the value.
//! - A paragraph that starts with `!for NAME in A B` is written once for each value of `{NAME}`. Names that vary
//!   together are joined by slashes, and so are their values.
//! - A paragraph with `{scalar}` is written for real and for complex data, one with `{rank}` for each rank of
//!   vectors, and one with `{blocks}` for each rank of block coefficients.

use std::io;
use std::path::Path;

/// The loops that a paragraph need not declare: its mark, and what would follow `!for`.
const IMPLIED: [(&str, &str); 3] = [
    ("{scalar}", "scalar/SCALAR in real/REAL complex/COMPLEX"),
    ("{rank}", "rank/colons in 1/: 2/:,: 3/:,:,:"),
    ("{blocks}", "blocks/colons in 3/:,:,: 4/:,:,:,:"),
];

pub fn expand(folder: &Path, name: &str) -> io::Result<String> {
    Ok(include(folder, name)?.split("\n\n").flat_map(copies).collect::<Vec<_>>().join("\n\n"))
}

fn include(folder: &Path, name: &str) -> io::Result<String> {
    let expand_line = |line: &str| match line.split_whitespace().collect::<Vec<_>>()[..] {
        ["!include", file] => include(folder, file),
        ["!include", file, name, value] => Ok(substitute(&include(folder, file)?, name, value)),
        _ => Ok(format!("{line}\n")),
    };
    std::fs::read_to_string(folder.join(name))?.lines().map(expand_line).collect()
}

fn copies(paragraph: &str) -> Vec<String> {
    let declared = paragraph.trim_start().strip_prefix("!for ").and_then(|rest| rest.split_once('\n'));
    let implied =
        IMPLIED.iter().find(|(mark, _)| paragraph.contains(mark)).map(|&(_, head)| (head, paragraph));
    let Some((head, body)) = declared.or(implied) else { return vec![paragraph.to_owned()] };
    let (names, values) = head.split_once(" in ").expect("a loop reads `!for NAME in VALUES`");
    values.split(' ').flat_map(|value| copies(&substitute(body, names, value))).collect()
}

fn substitute(text: &str, names: &str, values: &str) -> String {
    let pairs = names.split('/').zip(values.split('/'));
    pairs.fold(text.to_owned(), |text, (name, value)| {
        text.replace(&format!("{{{name}}}"), &value.replace(',', ", "))
    })
}
