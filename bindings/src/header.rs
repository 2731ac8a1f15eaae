//! The C header, from the items and the doc comments of `src/ffi`.

use std::error::Error;
use std::path::Path;

/// The doc comment of the module at `root` becomes the header's opening.
pub fn generate(root: &Path, notice: &str) -> Result<String, Box<dyn Error>> {
    let source = std::fs::read_to_string(root)?;
    let rules: Vec<_> = source.lines().map_while(|line| line.strip_prefix("//!")).collect();
    let mut config = cbindgen::Config::default();
    (config.language, config.cpp_compat, config.no_includes) = (cbindgen::Language::C, true, true);
    (config.sys_includes, config.include_guard) = (vec!["stdint.h".into()], Some("HSSSOLVE_H".into()));
    config.header = Some(format!("/* {notice} */\n\n/**\n *{}\n */", rules.join("\n *")));
    config.line_length = 100;
    let mut header = vec![];
    cbindgen::Builder::new().with_config(config).with_src(root).generate()?.write(&mut header);
    Ok(String::from_utf8(header)?.split("\n\n").map(tighten).collect::<String>().trim().to_owned() + "\n")
}

/// Sets a constant and its meaning on two lines, so that a group reads as a table under its heading.
fn tighten(item: &str) -> String {
    match item.lines().collect::<Vec<_>>()[..] {
        ["/**", meaning, " */", define] if define.starts_with("#define") => {
            format!("/*{} */\n{define}\n", &meaning[1..])
        }
        ["/**", heading, " *", meaning, " */", define] if define.starts_with("#define") => {
            format!("\n/* ---{} --- */\n/*{} */\n{define}\n", &heading[2..], &meaning[1..])
        }
        _ => format!("\n{item}\n"),
    }
}
