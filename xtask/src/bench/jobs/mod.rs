//! What is measured.

mod builds;
mod cards;
mod checks;
mod edits;
mod growth;

use super::race::{Contender, Job};

/// A source tree, and the FAT32 volume that every tool makes for it.
#[derive(Clone, Copy)]
struct Tree {
    name: &'static str,
    /// What the rows call it.
    title: &'static str,
    mib: u32,
}

const BOOT: Tree = Tree::new("boot", "400 boot files", 512);
const TREE: Tree = Tree::new("tree", "20,000 files", 512);
const TREE10: Tree = Tree::new("tree10", "200,000 files", 4096);
const FLAT: Tree = Tree::new("flat", "2,000 files in one directory", 512);
const FLAT10: Tree = Tree::new("flat10", "20,000 files in one directory", 512);
const BIG: Tree = Tree::new("big", "a file of 1 GiB", 1200);
const LARGEST: Tree = Tree::new("largest", "a file of 4 GiB", 4200);

impl Tree {
    const fn new(name: &'static str, title: &'static str, mib: u32) -> Self {
        Self { name, title, mib }
    }

    fn build(self, image: &str) -> String {
        format!(
            "fatkit mkfs {image} --fat 32 --size {}M --from {}",
            self.mib, self.name
        )
    }

    /// With the clusters that FAT32 gets.
    fn build_exfat(self, image: &str) -> String {
        self.build(image)
            .replace("--fat 32", "--fat exfat --cluster-size 4K")
    }

    /// Makes `base.img`.
    fn setup(self) -> String {
        format!("{}; sync", self.build("base.img"))
    }
}

/// The tables, with their titles. `memory` is a directory on tmpfs.
pub fn all(memory: &str) -> [(&'static str, Vec<Job>); 6] {
    [
        ("Building a volume", builds::fat()),
        ("Building exFAT", builds::exfat()),
        ("Whole cards", cards::all(memory)),
        ("Copying and changing", edits::all(memory)),
        ("Checking", checks::all()),
        ("Ten times as much", growth::all(memory)),
    ]
}

fn contender(name: &'static str, commands: &str, verify: &str) -> Contender {
    Contender {
        name,
        commands: commands.split("; ").map(str::to_owned).collect(),
        verify: verify.to_owned(),
    }
}

fn job(
    name: &str,
    trees: &[&'static str],
    setup: &str,
    reset: &str,
    contenders: Vec<Contender>,
) -> Job {
    Job {
        name: name.to_owned(),
        trees: trees.to_owned(),
        setup: setup.to_owned(),
        reset: reset.to_owned(),
        contenders,
        ..Job::default()
    }
}

fn holds(image: &str, tree: &str) -> String {
    // fsck.fat 4.2 takes a chain of 4 GiB for an empty one, whoever wrote it.
    let judge = if tree == LARGEST.name {
        "7zz t"
    } else {
        "fsck.fat -n"
    };
    format!("{judge} {image}; fatkit diff {image} {tree}")
}

fn holds_as_exfat(image: &str, tree: &str) -> String {
    format!("fsck.exfat -n {image}; fatkit diff {image} {tree}")
}

/// A virtual machine may hand idle memory back to its host, and whoever touches it next pays for
/// that. So as much as the image can take is touched and freed just before each run.
fn warm(mib: u32) -> String {
    format!("rm -f out.img; dd if=/dev/zero of=out.warm bs=1M count={mib} status=none; rm out.warm")
}
