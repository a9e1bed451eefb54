//! Into, out of and within a volume that exists.

use super::{FLAT10, Job, TREE, contender, holds, job, warm};

pub fn all(memory: &str) -> Vec<Job> {
    let single = [
        small_copy("64M", "64 MiB"),
        small_copy("2000G", "2000 GiB"),
        copy_in(),
        copy_out(memory),
        list(),
        unchanged_sync(),
        remove(),
        resize(),
    ];
    single.into_iter().chain(riddled()).collect()
}

fn fresh_copy() -> String {
    format!("{}; cp --sparse=always base.img out.img", warm(1024))
}

fn small_copy(size: &str, shown: &str) -> Job {
    let verify = "fatkit diff base.img small";
    let contenders = vec![
        contender("fatkit", "fatkit cp base.img small/small.txt ::", verify),
        contender("mcopy", "mcopy -o -i base.img small/small.txt ::", verify),
        contender(
            "fatkit from `cargo install`",
            "fatkit-dynamic cp base.img small/small.txt ::",
            verify,
        ),
    ];
    let setup = format!("fatkit mkfs base.img --size {size}");
    Job {
        repeats: 200,
        ..job(
            &format!("Copy one small file into {shown}"),
            &["small"],
            &setup,
            "",
            contenders,
        )
    }
}

fn copy_in() -> Job {
    let verify = holds("out.img", "tree");
    let contenders = vec![
        contender("fatkit", "fatkit cp out.img -r tree/. ::", &verify),
        contender("mcopy", "mcopy -s -i out.img tree/* ::", &verify),
    ];
    let reset = format!("{}; fatkit mkfs out.img --size 512M", warm(512));
    job("Copy 20,000 files in", &[TREE.name], "", &reset, contenders)
}

fn copy_out(memory: &str) -> Job {
    let commands = [
        ("fatkit", format!("fatkit cp base.img -r :: {memory}/out")),
        ("mcopy", format!("mcopy -s -m -i base.img :: {memory}/out")),
        ("7zz", format!("7zz x -o{memory}/out base.img")),
        (
            "hadris",
            format!("hadris fat extract -o {memory}/out base.img"),
        ),
    ];
    let verify = format!("diff -r tree {memory}/out");
    let contenders = commands.map(|(tool, command)| contender(tool, &command, &verify));
    let reset = format!("rm -rf {memory}/out");
    job(
        "Copy 20,000 files out, to tmpfs",
        &[TREE.name],
        &TREE.setup(),
        &reset,
        contenders.into(),
    )
}

fn list() -> Job {
    let listed = "test $(grep -c '[.]wav' stdout) -gt 4000";
    let contenders = vec![
        contender("fatkit", "fatkit ls base.img -R", listed),
        contender("mdir", "mdir -/ -b -i base.img ::", listed),
    ];
    job(
        "List 20,000 files",
        &[TREE.name],
        &TREE.setup(),
        "",
        contenders,
    )
}

fn unchanged_sync() -> Job {
    let contenders = vec![
        contender(
            "fatkit",
            "fatkit sync base.img tree",
            &holds("base.img", "tree"),
        ),
        contender(
            "fatkit building anew",
            &TREE.build("out.img"),
            &holds("out.img", "tree"),
        ),
    ];
    job(
        "Sync 20,000 files that have not changed",
        &[TREE.name],
        &TREE.setup(),
        &warm(512),
        contenders,
    )
}

fn remove() -> Job {
    let is_empty = "fsck.fat -n out.img | grep ' 0 files'";
    let contenders = vec![
        contender("fatkit", "fatkit rm out.img -r logs", is_empty),
        contender("mdeltree", "mdeltree -i out.img ::logs", is_empty),
    ];
    job(
        &format!("Remove {}", FLAT10.title),
        &[FLAT10.name],
        &FLAT10.setup(),
        &fresh_copy(),
        contenders,
    )
}

fn resize() -> Job {
    let contenders = vec![contender(
        "fatkit",
        "fatkit resize out.img 1G",
        &holds("out.img", "tree"),
    )];
    job(
        "Double a volume of 20,000 files",
        &[TREE.name],
        &TREE.setup(),
        &fresh_copy(),
        contenders,
    )
}

/// A quarter of the files leave holes all over a full volume, and one large file fills most of them.
fn riddled() -> [Job; 2] {
    let setup = "fatkit mkfs base.img --fat 32 --cluster-size 4K --slack 0 --from tree; fatkit rm base.img '*/*/*.h'; sync";
    let filled = "fsck.fat -n out.img; fatkit cat out.img filler | cmp - filler/filler";
    let fillers = vec![
        contender("fatkit", "fatkit cp out.img filler/filler ::", filled),
        contender("mcopy", "mcopy -i out.img filler/filler ::", filled),
    ];
    let verify = format!("{filled}; fatkit info out.img --map | grep '^0 of'");
    let defragmenters = vec![contender("fatkit", "fatkit defrag out.img", &verify)];
    let (trees, full) = (
        [TREE.name, "filler"],
        format!("{setup}; fatkit cp base.img filler/filler ::"),
    );
    [
        job(
            "Copy 24 MiB into the 5,000 gaps of a full volume",
            &trees,
            setup,
            &fresh_copy(),
            fillers,
        ),
        job(
            "Defragment that, moving every file",
            &trees,
            &full,
            &fresh_copy(),
            defragmenters,
        ),
    ]
}
