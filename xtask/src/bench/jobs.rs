//! What is measured.

use super::race::{Contender, Job};

/// Each tree, and the MiB of the FAT32 volume that every tool makes for it.
const BUILDS: [(&str, u32); 7] = [
    ("boot", 512),
    ("tree", 512),
    ("big", 1200),
    ("flat", 512),
    ("flat10", 512),
    ("tree10", 4096),
    ("largest", 4200),
];

fn contender(name: &'static str, commands: &str, verify: &str) -> Contender {
    Contender {
        name,
        commands: commands.split("; ").map(str::to_owned).collect(),
        verify: verify.to_owned(),
    }
}

fn job(
    name: &str,
    tree: &'static str,
    setup: &str,
    reset: &str,
    contenders: Vec<Contender>,
) -> Job {
    Job {
        name: name.to_owned(),
        trees: vec![tree],
        setup: setup.to_owned(),
        reset: reset.to_owned(),
        contenders,
        ..Job::default()
    }
}

fn holds(image: &str, tree: &str) -> String {
    // fsck.fat 4.2 takes a chain of 4 GiB for an empty one, whoever wrote it.
    let judge = if tree == "largest" {
        "7zz t"
    } else {
        "fsck.fat -n"
    };
    format!("{judge} {image}; fatkit diff {image} {tree}")
}

/// A virtual machine may hand idle memory back to its host, and whoever touches it next pays for
/// that. So as much as the image can take is touched and freed just before each run.
fn warm(mib: u32) -> String {
    format!("rm -f out.img; dd if=/dev/zero of=out.warm bs=1M count={mib} status=none; rm out.warm")
}

fn builders(image: &str, tree: &str, mib: u32) -> Vec<Contender> {
    let by_mtools = format!(
        "mkfs.fat -F 32 -C {image} {}; mcopy -s -i {image} {tree}/* ::",
        mib << 10
    );
    vec![
        contender(
            "fatkit",
            &format!("fatkit mkfs {image} --fat 32 --size {mib}M --from {tree}"),
            &holds(image, tree),
        ),
        contender("mcopy", &by_mtools, &holds(image, tree)),
        contender(
            "tar",
            &format!("tar cf {image} {tree}"),
            &format!("tar df {image}"),
        ),
    ]
}

/// hadris and fstool wait for the disk, so they race against `--sync`.
fn synced_build(tree: &'static str, mib: u32) -> Job {
    let (bytes, verify) = (u64::from(mib) << 20, format!("fatkit diff out.img {tree}"));
    job(
        &format!("Build `{tree}`, synced"),
        tree,
        "sync",
        "rm -f out.img",
        vec![
            contender(
                "fatkit",
                &format!("fatkit mkfs out.img --sync --fat 32 --size {bytes} --from {tree}"),
                &verify,
            ),
            contender(
                "hadris",
                &format!("hadris fat create --fat-type fat32 --size {bytes} -o out.img {tree}"),
                &verify,
            ),
            contender(
                "fstool",
                &format!("fstool create -t fat32 --size {mib}MiB -o out.img {tree}"),
                &verify,
            ),
        ],
    )
}

fn checkers() -> Vec<Contender> {
    vec![
        contender("fatkit", "fatkit fsck base.img", "grep clean stdout"),
        contender("fsck.fat", "fsck.fat -n base.img", "grep clusters stdout"),
        contender("hadris", "hadris fat verify base.img", "test -s stdout"),
        contender("fstool", "fstool check base.img", "test -s stdout"),
    ]
}

fn small_copy(size: &str) -> Job {
    let verify = "fatkit diff base.img small";
    let contenders = vec![
        contender("fatkit", "fatkit cp base.img small/small.txt ::", verify),
        contender("mcopy", "mcopy -o -i base.img small/small.txt ::", verify),
    ];
    Job {
        repeats: 100,
        ..job(
            &format!("Copy one small file into {size}"),
            "small",
            &format!("fatkit mkfs base.img --size {size}"),
            "",
            contenders,
        )
    }
}

fn shared_build() -> Job {
    let setup = "truncate -s 4G out.xfs; mkfs.xfs -q out.xfs; mkdir out; mount -o loop out.xfs out; cp -r big out/; sync";
    let contenders = builders("out/a.img", "out/big", 1200);
    Job {
        cleanup: "umount out || true".to_owned(),
        ..job(
            "Build `big` on XFS",
            "big",
            setup,
            "rm -f out/a.img; sync",
            contenders,
        )
    }
}

/// The same bytes as FAT32 with clusters of one size, and the way that it is done without fatkit.
fn exfat_build(tree: &'static str, mib: u32) -> Job {
    let ours = |fat: &str| {
        format!("fatkit mkfs out.img --fat {fat} --cluster-size 4K --size {mib}M --from {tree}")
    };
    let verify = format!("fsck.exfat -n out.img; fatkit diff out.img {tree}");
    let script = format!(
        "truncate -s {mib}M out.img; mkfs.exfat -c 4K out.img; device=$(losetup --find --show out.img); \
         mount.exfat-fuse $device out; losetup -d $device; cp -r {tree}/. out; umount out"
    );
    let contenders = vec![
        contender("fatkit", &ours("exfat"), &verify),
        contender("fatkit as FAT32", &ours("32"), &holds("out.img", tree)),
        contender("mount.exfat-fuse and cp", "sh -e out.sh", &verify),
    ];
    let setup = format!("mkdir out; echo '{script}' >out.sh; sync");
    Job {
        cleanup: "umount out || true".to_owned(),
        ..job(
            &format!("Build `{tree}` as exFAT"),
            tree,
            &setup,
            &warm(mib),
            contenders,
        )
    }
}

fn compressed_card_jobs() -> [Job; 2] {
    let raw = card_build();
    let verify =
        "fatkit diff out/card.img.zst boot; zstd -dc out/card.img.zst | cmp -i 513M:0 - base.img";
    let by_genimage = format!(
        "{}; zstd -q -T0 out/card.img",
        raw.contenders[1].commands[0]
    );
    let builders = vec![
        contender("fatkit", "fatkit build out/card.img.zst out.toml", verify),
        contender("genimage and zstd", &by_genimage, verify),
    ];
    let listed = "test $(wc -l <stdout) -ge $(ls boot | wc -l)";
    let listers = vec![
        contender("fatkit", "fatkit ls out/card.img.xz", listed),
        contender(
            "xz and mdir",
            "xz -dk out/card.img.xz; mdir -b -i out/card.img@@1M",
            listed,
        ),
    ];
    let setup = format!("{}; fatkit build out/card.img.xz out.toml", raw.setup);
    let jobs = [
        job(
            "Build a card as zstd",
            "boot",
            &raw.setup,
            &raw.reset,
            builders,
        ),
        job(
            "List a card in xz",
            "boot",
            &setup,
            "rm -f out/card.img",
            listers,
        ),
    ];
    jobs.map(|job| Job {
        trees: raw.trees.clone(),
        ..job
    })
}

/// The card has `boot`, and an ext4 image of 1 GiB that holds `tree`.
fn card_build() -> Job {
    let setup = r#"mke2fs -q -t ext4 -d tree base.img 1G; mkdir out
        echo 'table = "mbr"
            partition = [{ from = "boot", size = "512M", fat = 32 }, { image = "base.img" }]' >out.toml
        echo 'image boot.img { vfat { extraargs = "-F 32" } size = 512M srcpath = "boot" }
            image card.img { hdimage { align = 1M }
                partition boot { partition-type = 0xC image = "boot.img" }
                partition root { partition-type = 0x83 image = "base.img" } }' >out.cfg
        sync"#;
    let verify = "fatkit diff out/card.img boot; cmp -i 513M:0 out/card.img base.img";
    let by_genimage = "genimage --config out.cfg --rootpath out/root --tmppath out/tmp --inputpath . --outputpath out";
    let contenders = vec![
        contender("fatkit", "fatkit build out/card.img out.toml", verify),
        contender("genimage", by_genimage, verify),
    ];
    let reset = format!("rm -rf out; mkdir -p out/root; {}", warm(512));
    Job {
        trees: vec!["boot", "tree"],
        ..job("Build a card", "boot", setup, &reset, contenders)
    }
}

/// `memory` is a directory on tmpfs.
pub fn all(memory: &str) -> Vec<Job> {
    let built = |tree: &str, mib: u32| {
        format!("fatkit mkfs base.img --fat 32 --size {mib}M --from {tree}; sync")
    };
    let (tree, fresh_copy) = (
        built("tree", 512),
        &format!("{}; cp --sparse=always base.img out.img", warm(1024)),
    );
    let extracted = format!("diff -r tree {memory}/out");
    let listed = "test $(grep -c '[.]wav' stdout) -gt 4000";
    // A quarter of the files leave holes all over a full volume, and one large file fills most of
    // them.
    let riddled = "fatkit mkfs base.img --fat 32 --cluster-size 4K --slack 0 --from tree; fatkit rm base.img '*/*/*.h'; sync";
    let filled = "fsck.fat -n out.img; fatkit cat out.img filler | cmp - filler/filler";

    let mut jobs: Vec<Job> = BUILDS
        .map(|(tree, mib)| {
            job(
                &format!("Build `{tree}`"),
                tree,
                "sync",
                &warm(mib),
                builders("out.img", tree, mib),
            )
        })
        .into();
    jobs.extend(
        BUILDS[..5]
            .iter()
            .map(|&(tree, mib)| synced_build(tree, mib)),
    );
    jobs.extend([
        shared_build(),
        exfat_build("tree", 512),
        exfat_build("flat10", 512),
        exfat_build("big", 1200),
        card_build(),
        job(
            "Copy `tree` into an image",
            "tree",
            "",
            &format!("{}; fatkit mkfs out.img --size 512M", warm(512)),
            vec![
                contender("fatkit", "fatkit cp out.img -r tree/. ::", &holds("out.img", "tree")),
                contender("mcopy", "mcopy -s -i out.img tree/* ::", &holds("out.img", "tree")),
            ],
        ),
        job(
            "Extract `tree` to tmpfs",
            "tree",
            &tree,
            &format!("rm -rf {memory}/out"),
            vec![
                contender("fatkit", &format!("fatkit cp base.img -r :: {memory}/out"), &extracted),
                contender("mcopy", &format!("mcopy -s -m -i base.img :: {memory}/out"), &extracted),
                contender("7zz", &format!("7zz x -o{memory}/out base.img"), &extracted),
                contender("hadris", &format!("hadris fat extract -o {memory}/out base.img"), &extracted),
            ],
        ),
        job(
            "Salvage `tree` with no boot sector",
            "tree",
            &format!("{tree}; cp --sparse=never base.img out.img; dd if=/dev/zero of=out.img count=8 conv=notrunc; sync"),
            &format!("rm -rf {memory}/out"),
            vec![
                contender("fatkit", &format!("fatkit salvage out.img --to {memory}/out"), &extracted),
                contender("dd and mcopy", &format!("dd if=out.img of=/dev/null bs=1M; mcopy -s -m -i base.img :: {memory}/out"), &extracted),
            ],
        ),
        job(
            "List `tree`",
            "tree",
            &tree,
            "",
            vec![
                contender("fatkit", "fatkit ls base.img -R", listed),
                contender("mdir", "mdir -/ -b -i base.img ::", listed),
            ],
        ),
        job("Check `tree`", "tree", &tree, "", checkers()),
        job(
            "Check `tree` as exFAT",
            "tree",
            "fatkit mkfs base.img --fat exfat --size 512M --cluster-size 4K --from tree; sync",
            "",
            vec![
                contender("fatkit", "fatkit fsck base.img", "grep clean stdout"),
                contender("fsck.exfat", "fsck.exfat -n base.img", "grep clean stdout"),
            ],
        ),
        job("Check `tree10`", "tree10", &built("tree10", 4096), "", checkers()),
        job("Check `flat10`", "flat10", &built("flat10", 512), "", checkers()),
        job("Check an empty 2000 GiB", "small", "fatkit mkfs base.img --size 2000G; sync", "", checkers()),
        small_copy("64M"),
        small_copy("2000G"),
        job(
            "Remove the directory of `flat10`",
            "flat10",
            &built("flat10", 512),
            fresh_copy,
            vec![
                contender("fatkit", "fatkit rm out.img -r logs", "fsck.fat -n out.img | grep ' 0 files'"),
                contender("mdeltree", "mdeltree -i out.img ::logs", "fsck.fat -n out.img | grep ' 0 files'"),
            ],
        ),
        job(
            "Sync one changed file of `tree`",
            "tree",
            &tree,
            "echo other | fatkit cp base.img - \"::$(fatkit ls base.img -R | tail -1)\"",
            vec![contender("fatkit", "fatkit sync base.img tree", &holds("base.img", "tree"))],
        ),
        job(
            "Resize `tree`",
            "tree",
            &tree,
            fresh_copy,
            vec![contender("fatkit", "fatkit resize out.img 1G", &holds("out.img", "tree"))],
        ),
        Job {
            trees: vec!["tree", "filler"],
            ..job(
                "Copy 24 MiB into a full, riddled `tree`",
                "tree",
                riddled,
                fresh_copy,
                vec![
                    contender("fatkit", "fatkit cp out.img filler/filler ::", filled),
                    contender("mcopy", "mcopy -i out.img filler/filler ::", filled),
                ],
            )
        },
        Job {
            trees: vec!["tree", "filler"],
            ..job(
                "Defragment that, moving every file",
                "tree",
                &format!("{riddled}; fatkit cp base.img filler/filler ::"),
                fresh_copy,
                vec![contender(
                    "fatkit",
                    "fatkit defrag out.img",
                    &format!("{filled}; fatkit info out.img --map | grep '^0 of'"),
                )],
            )
        },
    ]);
    jobs.extend(compressed_card_jobs());
    jobs
}
