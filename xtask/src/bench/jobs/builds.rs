//! From a tree to a new volume.

use std::time::Duration;

use super::{BIG, BOOT, Contender, FLAT, FLAT10, Job, LARGEST, TREE, TREE10, Tree};
use super::{contender, holds, holds_as_exfat, job, warm};

pub fn fat() -> Vec<Job> {
    let cached = [BOOT, TREE, TREE10, FLAT, FLAT10, BIG, LARGEST].map(|tree| {
        let name = format!("Build from {}", tree.title);
        let contenders = builders("out.img", tree);
        Job {
            // Long enough for the peers to be run more than once.
            limit: (tree.mib >= TREE10.mib).then_some(Duration::from_secs(80)),
            ..job(&name, &[tree.name], "sync", &warm(tree.mib), contenders)
        }
    });
    let synced = [BOOT, TREE, FLAT, BIG].map(|tree| synced(tree, "32"));
    cached.into_iter().chain([shared()]).chain(synced).collect()
}

pub fn exfat() -> Vec<Job> {
    let cached = [BOOT, TREE, FLAT10, BIG].map(exfat_build);
    // hadris takes clusters so large that the small files need this much.
    let roomy = Tree { mib: 1024, ..TREE };
    let synced = [BOOT, roomy, BIG].map(|tree| synced(tree, "exfat"));
    cached.into_iter().chain(synced).collect()
}

fn builders(image: &str, tree: Tree) -> Vec<Contender> {
    let (Tree { name, mib, .. }, verify) = (tree, holds(image, tree.name));
    let by_mtools = format!(
        "mkfs.fat -F 32 -C {image} {}; mcopy -s -i {image} {name}/* ::",
        mib << 10
    );
    vec![
        contender("fatkit", &tree.build(image), &verify),
        contender("mkfs.fat and mcopy", &by_mtools, &verify),
        contender(
            "tar",
            &format!("tar cf {image} {name}"),
            &format!("tar df {image}"),
        ),
    ]
}

/// hadris and fstool wait for the disk, so they race against `--sync`.
fn synced(Tree { name, title, mib }: Tree, width: &str) -> Job {
    let (bytes, verify) = (u64::from(mib) << 20, format!("fatkit diff out.img {name}"));
    let (format, shown) = if width == "32" {
        ("fat32", "")
    } else {
        ("exfat", " exFAT")
    };
    let commands = [
        (
            "fatkit",
            format!("fatkit mkfs out.img --sync --fat {width} --size {bytes} --from {name}"),
        ),
        (
            "hadris",
            format!("hadris fat create --fat-type {format} --size {bytes} -o out.img {name}"),
        ),
        (
            "fstool",
            format!("fstool create -t {format} --size {mib}MiB -o out.img {name}"),
        ),
    ];
    let contenders = commands.map(|(tool, command)| contender(tool, &command, &verify));
    let row = format!("Build{shown} from {title}, and wait for the disk");
    job(&row, &[name], "sync", "rm -f out.img", contenders.into())
}

fn shared() -> Job {
    let setup = "truncate -s 4G out.xfs; mkfs.xfs -q out.xfs; mkdir out; mount -o loop out.xfs out; cp -r big out/; sync";
    let contenders = builders(
        "out/a.img",
        Tree {
            name: "out/big",
            ..BIG
        },
    );
    let row = format!("Build from {}, on XFS", BIG.title);
    Job {
        cleanup: "umount out || true".to_owned(),
        ..job(
            &row,
            &[BIG.name],
            setup,
            "rm -f out/a.img; sync",
            contenders,
        )
    }
}

/// Beside the same bytes as FAT32, and the way that it is done without fatkit.
fn exfat_build(tree: Tree) -> Job {
    let (Tree { name, title, mib }, verify) = (tree, holds_as_exfat("out.img", tree.name));
    let script = format!(
        "truncate -s {mib}M out.img; mkfs.exfat -c 4K out.img; device=$(losetup --find --show out.img); \
         mount.exfat-fuse $device out; losetup -d $device; cp -r {name}/. out; umount out"
    );
    let contenders = vec![
        contender("fatkit", &tree.build_exfat("out.img"), &verify),
        contender(
            "fatkit as FAT32",
            &tree.build("out.img"),
            &holds("out.img", name),
        ),
        contender("exfat-fuse", "sh -e out.sh", &verify),
    ];
    let setup = format!("mkdir out; echo '{script}' >out.sh; sync");
    Job {
        cleanup: "umount --lazy out || true".to_owned(),
        limit: Some(Duration::from_secs(60)),
        ..job(
            &format!("Build exFAT from {title}"),
            &[name],
            &setup,
            &warm(mib),
            contenders,
        )
    }
}
