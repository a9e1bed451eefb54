//! What `salvage` and `fsck` tell the owner of a ruined card.

use serde_json::{Value, json};

use crate::sandbox::*;

/// A FAT16 volume with one photo, and where its root directory starts.
fn card() -> (Sandbox, usize) {
    let sandbox = Sandbox::new();
    sandbox.write("card/DCIM/A photo.jpg", &noise(1, 50_000));
    sandbox.date("card/DCIM/A photo.jpg", 1_600_000_000);
    sandbox.ok("mkfs a.img --size 32M --fat 16 --from card");
    let root = sandbox.number("info a.img /", "/extents/0/offset");
    (sandbox, root as usize)
}

#[test]
fn salvage_lists_each_file_and_exits_by_the_worst() {
    let (sandbox, root) = card();
    assert_eq!(
        sandbox.ok("salvage a.img --to out").replace('\\', "/"),
        "whole    out/DCIM/A photo.jpg\n"
    );
    assert_eq!(sandbox.tree("out"), sandbox.tree("card"));
    let modified = |top: &str| {
        sandbox
            .path(top)
            .join("DCIM/A photo.jpg")
            .metadata()
            .unwrap()
            .modified()
            .unwrap()
    };
    assert_eq!(modified("out"), modified("card"));

    sandbox.poke("a.img", 0, &vec![0xFF; root]);
    let report: Value =
        serde_json::from_str(&sandbox.exits(1, "salvage a.img --to out --json -q")).unwrap();
    let path = ["out", "DCIM", "A photo-1.jpg"].join(std::path::MAIN_SEPARATOR_STR);
    let file = json!({"path": path, "size": 50_000, "copied": 50_000, "condition": "assumed", "damage": null});
    assert_eq!(
        (&report["files"], &report["volumes"][0]["inferred"]),
        (&json!([file]), &json!(true))
    );
    assert_eq!(sandbox.read("out/DCIM/A photo-1.jpg"), noise(1, 50_000));
}

#[test]
fn salvage_that_finds_nothing_points_to_photorec() {
    let sandbox = Sandbox::new();
    sandbox.write("a.img", &noise(1, 1 << 20));
    let output = sandbox.feed("salvage a.img --to out", b"");
    assert_eq!(output.status.code(), Some(8));
    assert!(
        String::from_utf8_lossy(&output.stderr).contains("PhotoRec")
            && !sandbox.path("out").exists()
    );
}

#[test]
fn fsck_advises_salvage_before_a_guess() {
    let (sandbox, root) = card();
    let advice = |line: &str| String::from_utf8(sandbox.feed(line, b"").stderr).unwrap();
    sandbox.poke("a.img", 0, &[0; 512]);
    assert!(advice("ls a.img").contains("'fatkit fsck'"));
    assert_eq!(advice("fsck a.img --repair --undo-file a.undo"), "");
    sandbox.poke("a.img", 512, &vec![0; root - 512]);
    assert!(advice("fsck a.img").contains("'fatkit salvage', or repair with --undo-file"));
    assert!(advice("fsck a.img --repair").contains("rests on guesses"));
    sandbox.assert_holds("a.img", "card");
}

#[test]
fn a_repair_says_what_it_could_not_find() {
    let (sandbox, _) = card();
    sandbox.poke(
        "a.img",
        sandbox.number("info a.img DCIM", "/extents/0/offset"),
        &[0; 512],
    );
    let said = sandbox.exits(1, "fsck a.img --repair");
    assert!(
        said.contains("[entries-lost]") && said.contains("but some directory entries are lost"),
        "{said}"
    );
}
