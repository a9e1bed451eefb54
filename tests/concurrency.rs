//! Other processes, and signals.

use std::fs::File;
use std::io::{BufRead, BufReader};
use std::process::Stdio;

#[cfg(unix)]
use rustix::process::{Pid, Signal, kill_process};

use crate::sandbox::*;

#[test]
fn many_writers_on_one_image_take_turns() {
    let sandbox = Sandbox::with_image("--size 16M");
    (0..24)
        .for_each(|number| sandbox.write(format!("in/parallel {number}"), &noise(number, 50_000)));
    let lines = (0..24).map(|number| format!("cp a.img 'in/parallel {number}' ::/"));
    // The resize puts a new file in the image's place while others wait for the old one.
    let lines = lines
        .clone()
        .take(12)
        .chain(["resize a.img 100M -q".to_owned()])
        .chain(lines.skip(12));
    let children: Vec<_> = lines
        .map(|line| sandbox.command(&line).spawn().unwrap())
        .collect();
    assert!(
        children
            .into_iter()
            .map(|mut child| child.wait().unwrap().success())
            .collect::<Vec<_>>()
            .iter()
            .all(|&success| success)
    );
    sandbox.assert_holds("a.img", "in");
}

#[test]
fn a_reader_shares_the_lock_and_a_writer_waits_for_it() {
    let sandbox = Sandbox::with_image("");
    let held = File::open(sandbox.path("a.img")).unwrap();
    held.lock_shared().unwrap();
    sandbox.ok("ls a.img");
    let mut writer = sandbox
        .command("mkdir a.img late")
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    let announcement = BufReader::new(writer.stderr.take().unwrap())
        .lines()
        .next()
        .unwrap()
        .unwrap();
    assert!(announcement.contains("waiting for another program"));
    assert!(writer.try_wait().unwrap().is_none());
    drop(held);
    assert!(writer.wait().unwrap().success());
}

#[cfg(unix)]
#[test]
fn the_dosfstools_links_work_while_their_caller_holds_the_lock() {
    let sandbox = Sandbox::with_image("");
    sandbox.ok("install-links tools");
    let held = File::open(sandbox.path("a.img")).unwrap();
    held.lock().unwrap();
    for line in [
        "tools/mkfs.vfat a.img",
        "tools/fatlabel a.img HELD",
        "tools/fsck.vfat -a a.img",
    ] {
        sandbox.ok(line);
    }
    assert_eq!(sandbox.ok("tools/fatlabel a.img"), "HELD\n");
}

#[test]
fn a_pipe_from_an_image_into_itself_does_not_deadlock() {
    let sandbox = Sandbox::with_image("");
    let mut reader = sandbox
        .command("cat a.img /Kernel*")
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    assert!(
        sandbox
            .command("cp a.img - ::/copy")
            .stdin(reader.stdout.take().unwrap())
            .status()
            .unwrap()
            .success()
    );
    assert!(
        reader.wait().unwrap().success() && sandbox.bytes("cat a.img copy") == noise(1, 70_000)
    );
}

#[cfg(unix)]
#[test]
fn a_signal_leaves_a_clean_volume_and_no_stray_file() {
    use std::os::unix::fs::MetadataExt;
    use std::os::unix::process::ExitStatusExt;
    let sandbox = Sandbox::with_image("--size 4G");
    sandbox.sparse("huge/file", 3 << 30);
    let stored = || {
        sandbox
            .path("")
            .read_dir()
            .unwrap()
            .filter_map(|entry| Some(entry.ok()?.metadata().ok()?.blocks()))
            .sum::<u64>()
    };
    for (line, signal) in [
        ("cp a.img huge/file ::/", Signal::INT),
        ("mkfs b.img --from huge", Signal::TERM),
    ] {
        let (before, mut child) = (
            stored(),
            sandbox.command(line).stderr(Stdio::null()).spawn().unwrap(),
        );
        while stored() < before + 50_000 && child.try_wait().unwrap().is_none() {
            std::thread::yield_now();
        }
        kill_process(Pid::from_child(&child), signal).unwrap();
        assert_eq!(child.wait().unwrap().signal(), Some(signal.as_raw()));
    }
    assert_eq!(sandbox.path("").read_dir().unwrap().count(), 3);
    sandbox.assert_holds("a.img", "in");
}
