//! Matching many patterns against many deleted entries, in time that follows their sum.

use foldhash::HashMap;

use crate::filesystem::{DeletedEntry, components};
use crate::name;

/// The forms in which a name may be found: a short name is still known by the first letter that it
/// has lost.
fn spellings(wanted: &str) -> impl Iterator<Item = String> {
    let relaxed = wanted
        .chars()
        .next()
        .map(|lost| wanted.replacen(lost, "_", 1));
    [wanted.to_owned()]
        .into_iter()
        .chain(relaxed.filter(|relaxed| relaxed != wanted))
}

fn fits(wanted: &str, found: &str) -> bool {
    spellings(wanted).any(|spelling| name::matches(&spelling, found))
}

impl DeletedEntry {
    /// Whether `pattern` matches its path, or that of a directory above it. `*` and `?` are
    /// wildcards.
    pub fn is_within(&self, pattern: &str) -> bool {
        let path = self.entry.path();
        let (wanted, names) = (components(pattern), components(&path));
        wanted.len() <= names.len()
            && wanted
                .iter()
                .zip(names)
                .all(|(wanted, name)| fits(wanted, name))
    }
}

/// A path that some entries have or lie below.
#[derive(Default)]
struct Node {
    /// By folded name.
    children: HashMap<String, usize>,
    entries: Vec<usize>,
}

/// For each pattern, the positions of the entries for which [`DeletedEntry::is_within`] holds.
pub fn select_deleted(entries: &[DeletedEntry], patterns: &[String]) -> Vec<Vec<usize>> {
    let mut nodes = vec![Node::default()];
    for (position, deleted) in entries.iter().enumerate() {
        let mut node = 0;
        for name in components(&deleted.entry.path()) {
            let next = nodes.len();
            node = *nodes[node].children.entry(name::fold(name)).or_insert(next);
            nodes.resize_with(nodes.len().max(node + 1), Node::default);
        }
        nodes[node].entries.push(position);
    }
    patterns
        .iter()
        .map(|pattern| select(&nodes, pattern))
        .collect()
}

fn select(nodes: &[Node], pattern: &str) -> Vec<usize> {
    let mut matched = vec![0];
    for wanted in components(pattern) {
        let below = |node: usize| -> Vec<usize> {
            let children = &nodes[node].children;
            if name::has_wildcards(wanted) {
                children
                    .iter()
                    .filter(|(found, _)| fits(wanted, found))
                    .map(|(_, &child)| child)
                    .collect()
            } else {
                spellings(wanted)
                    .filter_map(|spelling| children.get(&name::fold(&spelling)).copied())
                    .collect()
            }
        };
        matched = matched.into_iter().flat_map(below).collect();
    }
    let mut selected = Vec::new();
    while let Some(node) = matched.pop() {
        selected.extend(&nodes[node].entries);
        matched.extend(nodes[node].children.values());
    }
    selected
}
