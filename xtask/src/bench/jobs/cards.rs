//! Whole disks: built, compressed, looked into and salvaged.

use std::time::Duration;

use super::{BIG, BOOT, Job, TREE, contender, job, warm};

/// The card has `boot`, and an ext4 image of 1 GiB that holds `tree`.
const SETUP: &str = r#"mke2fs -q -t ext4 -d tree base.img 1G; mkdir out
    echo 'table = "mbr"
        partition = [{ from = "boot", size = "512M", fat = 32 }, { image = "base.img" }]' >out.toml
    echo 'image boot.img { vfat { extraargs = "-F 32" } size = 512M srcpath = "boot" }
        image card.img { hdimage { align = 1M }
            partition boot { partition-type = 0xC image = "boot.img" }
            partition root { partition-type = 0x83 image = "base.img" } }' >out.cfg
    sync"#;
const GENIMAGE: &str = "genimage --config out.cfg --rootpath out/root --tmppath out/tmp --inputpath . --outputpath out";
const TREES: [&str; 2] = [BOOT.name, TREE.name];

pub fn all(memory: &str) -> Vec<Job> {
    vec![raw(), compressed(), listing(), salvage(memory)]
}

fn reset() -> String {
    format!("rm -rf out; mkdir -p out/root; {}", warm(512))
}

fn raw() -> Job {
    let verify = "fatkit diff out/card.img boot; cmp -i 513M:0 out/card.img base.img";
    let contenders = vec![
        contender("fatkit", "fatkit build out/card.img out.toml", verify),
        contender("genimage", GENIMAGE, verify),
    ];
    job("Build a card", &TREES, SETUP, &reset(), contenders)
}

fn compressed() -> Job {
    let verify =
        "fatkit diff out/card.img.zst boot; zstd -dc out/card.img.zst | cmp -i 513M:0 - base.img";
    let is_as_small = "theirs=$(zstd -dc out/card.img.zst | zstd -T0 | wc -c)
        test $(stat -c %s out/card.img.zst) -le $((theirs * 105 / 100))";
    let contenders = vec![
        contender(
            "fatkit",
            "fatkit build out/card.img.zst out.toml",
            &format!("{verify}; {is_as_small}"),
        ),
        contender(
            "genimage and zstd",
            &format!("{GENIMAGE}; zstd -q -T0 out/card.img"),
            verify,
        ),
    ];
    job(
        "Build that card as `.zst`",
        &TREES,
        SETUP,
        &reset(),
        contenders,
    )
}

fn listing() -> Job {
    let listed = "test $(wc -l <stdout) -ge $(ls boot | wc -l)";
    let contenders = vec![
        contender("fatkit", "fatkit ls out/card.img.xz", listed),
        contender(
            "`xz -dk` and mdir",
            "xz -dk out/card.img.xz; mdir -b -i out/card.img@@1M",
            listed,
        ),
    ];
    let setup = format!("{SETUP}; fatkit build out/card.img.xz out.toml");
    Job {
        limit: Some(Duration::from_secs(30)),
        ..job(
            "List that card's boot files from `.xz`",
            &TREES,
            &setup,
            "rm -f out/card.img",
            contenders,
        )
    }
}

/// All that the card's files do not take is full of old data, and none of it is in the cache.
fn salvage(memory: &str) -> Job {
    let setup = "for _ in {1..32}; do cat big/*; done >base.img; mkfs.fat -F 32 base.img
        fatkit cp base.img -r tree/. ::; dd if=/dev/zero of=base.img count=8 conv=notrunc; sync";
    let reset = format!("rm -rf {memory}/out; dd if=base.img iflag=nocache count=0");
    let contenders = vec![
        contender(
            "fatkit",
            &format!("fatkit salvage base.img --to {memory}/out"),
            &format!("diff -r tree {memory}/out"),
        ),
        contender(
            "dd, only to read it",
            "dd if=base.img of=/dev/null bs=1M",
            "",
        ),
    ];
    let row = "Salvage 20,000 files from a card of 32 GiB with no boot sector";
    Job {
        limit: Some(Duration::from_secs(600)),
        ..job(row, &[TREE.name, BIG.name], setup, &reset, contenders)
    }
}
