//! The README and the help say what is so.

use crate::sandbox::*;

/// Runs each `$` line of the README's transcript, and compares what it prints.
#[cfg(unix)]
#[test]
fn the_readme_transcript_is_real() {
    let root = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("../..");
    let readme = std::fs::read_to_string(root.join("README.md")).unwrap();
    let mut sandbox = Sandbox::new();
    sandbox.link(root.join("demo").to_str().unwrap(), "demo");
    sandbox.env.push(("PATH", "/usr/bin:/bin".to_owned()));
    let fatkit = format!("fatkit() {{ {} '{FATKIT}' \"$@\"; }}", emulator());
    let transcripts = readme
        .split("```console")
        .skip(1)
        .map(|rest| rest.split("```").next().unwrap());
    let steps: Vec<&str> = transcripts
        .flat_map(|transcript| transcript.split("\n$ ").skip(1))
        .collect();
    assert!(steps.len() > 4);
    for step in steps {
        let (line, expected) = step.split_once('\n').unwrap_or((step, ""));
        if let Some(epoch) = line.strip_prefix("export SOURCE_DATE_EPOCH=") {
            sandbox.env.push(("SOURCE_DATE_EPOCH", epoch.to_owned()));
        }
        // A file that the transcript shows is one that the reader has typed.
        if let Some(name) = line.strip_prefix("cat ") {
            sandbox.write(name, expected.as_bytes());
        }
        let output = sandbox
            .program("/bin/sh")
            .args(["-c", &format!("{fatkit}; {line} 2>&1")])
            .output()
            .unwrap();
        assert_eq!(
            String::from_utf8_lossy(&output.stdout).trim_end(),
            expected.trim_end(),
            "{line}"
        );
    }
}

#[test]
fn every_help_ends_with_examples_that_parse_and_fits_the_terminal() {
    let mut sandbox = Sandbox::new();
    sandbox.env.push(("COLUMNS", "80".to_owned()));
    let definition = fatkit::definition();
    for command in definition
        .get_subcommands()
        .filter(|command| command.get_name() != "help")
    {
        let help = sandbox.ok(&format!("{} --help", command.get_name()));
        assert!(
            help.lines().all(|line| line.chars().count() <= 80),
            "{help}"
        );
        let mut command = command.clone();
        command.build();
        let notes = command.get_after_help().unwrap().to_string();
        assert!(
            help.contains(&notes),
            "a line too long to fit was broken again: {help}"
        );
        let examples = help
            .rsplit_once("Examples:\n")
            .unwrap()
            .1
            .lines()
            .flat_map(|line| line.split(['|', '>']));
        let examples: Vec<&str> = examples
            .map(str::trim)
            .filter(|example| example.starts_with("fatkit "))
            .collect();
        assert!(!examples.is_empty());
        examples.iter().for_each(|example| {
            drop(
                definition
                    .clone()
                    .try_get_matches_from(example.replace('\'', "").split(' '))
                    .unwrap(),
            )
        });
    }
}

#[test]
fn the_binary_writes_its_own_manual() {
    let sandbox = Sandbox::new();
    sandbox.ok("man --to share/man1");
    assert_eq!(
        sandbox.bytes("man mkfs"),
        sandbox.read("share/man1/fatkit-mkfs.1")
    );
    assert!(sandbox.ok("man").starts_with(".TH FATKIT 1"));
    assert!(sandbox.exits(2, "man share").contains("--to DIR"));
}

#[test]
fn completions_know_the_commands() {
    let sandbox = Sandbox::new();
    assert!(["bash", "zsh", "fish"].iter().all(|shell| {
        sandbox
            .ok(&format!("completions {shell}"))
            .contains("undelete")
    }));
}
