//! Each folder of `src` imports only from the layers before it, so there are no import cycles.

use crate::common::project;
use std::path::Path;

/// The folders of each layer, lowest first, from the table in the manual.
fn layers() -> Vec<Vec<String>> {
    let manual = std::fs::read_to_string(project("docs/design.md")).unwrap();
    let table = manual.split("## Layers").nth(1).unwrap().lines().skip_while(|line| !line.starts_with("| 1 "));
    let mut layers: Vec<Vec<String>> = Vec::new();
    for row in table.take_while(|line| line.starts_with('|')) {
        let cells: Vec<&str> = row.split('|').map(str::trim).collect();
        layers.resize(cells[1].parse().unwrap(), Vec::new());
        layers.last_mut().unwrap().push(cells[2].trim_matches('`').to_owned());
    }
    layers
}

/// The source under `path`, without tests and comments.
fn source(path: &Path) -> String {
    if path.is_dir() {
        return std::fs::read_dir(path).unwrap().map(|entry| source(&entry.unwrap().path())).collect();
    }
    let name = path.file_name().unwrap().to_str().unwrap();
    if !name.ends_with(".rs") || name.ends_with("tests.rs") {
        return String::new();
    }
    let text = std::fs::read_to_string(path).unwrap();
    let lines = text.lines().take_while(|line| !line.starts_with("mod tests {"));
    lines.filter(|line| !line.trim_start().starts_with("//")).flat_map(|line| [line, "\n"]).collect()
}

/// The first name after each `crate::`, and each first name of a group in braces there.
fn imported(source: &str) -> Vec<&str> {
    fn first_name(path: &str) -> &str {
        path.trim_start().split(|letter: char| !letter.is_alphanumeric() && letter != '_').next().unwrap()
    }
    let paths = source.split("crate::").skip(1).flat_map(|rest| match rest.strip_prefix('{') {
        Some(group) => group.split('}').next().unwrap().split(',').collect(),
        None => vec![rest],
    });
    paths.map(first_name).collect()
}

#[test]
fn every_folder_has_a_layer_and_imports_only_from_lower_ones() {
    let layers = layers();
    let layer_of = |name: &str| layers.iter().position(|layer| layer.iter().any(|folder| folder == name));
    for path in std::fs::read_dir(project("src")).unwrap().map(|entry| entry.unwrap().path()) {
        let name = path.file_stem().unwrap().to_str().unwrap();
        if ["lib", "main", "testing"].contains(&name) {
            continue;
        }
        let own = layer_of(name).unwrap_or_else(|| panic!("docs/design.md gives {name} no layer"));
        let source = source(&path);
        assert!(!source.is_empty(), "{name}");
        for other in imported(&source).into_iter().filter(|other| *other != name) {
            assert!(layer_of(other).is_some_and(|layer| layer < own), "{name} imports {other}");
        }
    }
}
