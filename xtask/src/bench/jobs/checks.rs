//! Checking a sound volume.

use super::{Contender, FLAT10, Job, TREE, TREE10, contender, job};

fn checkers() -> Vec<Contender> {
    vec![
        contender("fatkit", "fatkit fsck base.img", "grep clean stdout"),
        contender("fsck.fat", "fsck.fat -n base.img", "grep clusters stdout"),
        contender("hadris", "hadris fat verify base.img", "test -s stdout"),
        contender("fstool", "fstool check base.img", "test -s stdout"),
    ]
}

pub fn all() -> Vec<Job> {
    let filled = [TREE, TREE10, FLAT10].map(|tree| {
        job(
            &format!("Check {}", tree.title),
            &[tree.name],
            &tree.setup(),
            "",
            checkers(),
        )
    });
    let setup = "fatkit mkfs base.img --size 2000G; sync";
    let empty = job(
        "Check an empty volume of 2000 GiB",
        &[],
        setup,
        "",
        checkers(),
    );
    let exfat = [TREE, TREE10].map(|tree| {
        let contenders = vec![
            contender("fatkit", "fatkit fsck base.img", "grep clean stdout"),
            contender("fsck.exfat", "fsck.exfat -n base.img", "grep clean stdout"),
        ];
        let setup = format!("{}; sync", tree.build_exfat("base.img"));
        job(
            &format!("Check {} on exFAT", tree.title),
            &[tree.name],
            &setup,
            "",
            contenders,
        )
    });
    filled.into_iter().chain([empty]).chain(exfat).collect()
}
