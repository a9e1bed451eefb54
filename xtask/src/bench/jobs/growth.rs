//! One command at its usual size, beside itself at ten times that.

use std::time::Duration;

use super::{Job, TREE, TREE10, Tree, contender, holds, holds_as_exfat, job, warm};

/// What a job is for one tree.
struct Steps {
    setup: String,
    command: String,
    verify: String,
}

/// `steps` gets a tree, and a name for what its setup makes.
fn tenfold(row: &str, memory: &str, steps: impl Fn(Tree, &str) -> Steps) -> Job {
    let [usual, large] = [TREE, TREE10].map(|tree| steps(tree, &format!("out.{}", tree.name)));
    let contenders = vec![
        contender("fatkit", &usual.command, &usual.verify),
        contender(TREE10.title, &large.command, &large.verify),
    ];
    let setup = format!("{}\n{}\nsync", usual.setup, large.setup);
    let reset = format!("rm -rf out.img* {memory}/out; {}", warm(3072));
    Job {
        limit: Some(Duration::from_secs(60)),
        ..job(row, &[TREE.name, TREE10.name], &setup, &reset, contenders)
    }
}

fn building(command: String, verify: String) -> Steps {
    let setup = String::new();
    Steps {
        setup,
        command,
        verify,
    }
}

pub fn all(memory: &str) -> Vec<Job> {
    vec![
        tenfold("Build from 20,000 files", memory, |tree, _| {
            building(tree.build("out.img"), holds("out.img", tree.name))
        }),
        tenfold("Build them as exFAT", memory, |tree, _| {
            building(
                tree.build_exfat("out.img"),
                holds_as_exfat("out.img", tree.name),
            )
        }),
        tenfold("Build them as `.zst`", memory, |tree, _| {
            let verify = format!("zstd -dq out.img.zst; {}", holds("out.img", tree.name));
            building(tree.build("out.img.zst"), verify)
        }),
        tenfold("Build them as qcow2", memory, |tree, _| {
            let verify = format!(
                "qemu-img convert out.img.qcow2 out.img; {}",
                holds("out.img", tree.name)
            );
            building(tree.build("out.img.qcow2"), verify)
        }),
        tenfold("Build from a tar archive of them", memory, |tree, made| {
            Steps {
                setup: format!("tar cf {made} -C {} .", tree.name),
                command: format!(
                    "fatkit mkfs out.img --fat 32 --size {}M --from {made}",
                    tree.mib
                ),
                verify: holds("out.img", tree.name),
            }
        }),
        tenfold("Export them as a tar archive", memory, |tree, made| Steps {
            setup: tree.build(made),
            command: format!("fatkit export {made} -o out.img"),
            verify: format!(
                "mkdir {memory}/out; tar xf out.img -C {memory}/out; diff -r {} {memory}/out",
                tree.name
            ),
        }),
        tenfold("Salvage them from exFAT", memory, |tree, made| Steps {
            setup: tree.build_exfat(made),
            command: format!("fatkit salvage {made} --to {memory}/out"),
            verify: format!("diff -r {} {memory}/out", tree.name),
        }),
    ]
}
