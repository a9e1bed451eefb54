//! Which of the common options each command's help shows. All of them are accepted everywhere.

use clap::Command;

const WITHOUT_VOLUME: &str = "build completions install-links man";

/// Each option, with the commands that have no use for it.
const UNUSED_BY: [(&str, &str); 7] = [
    ("partition", WITHOUT_VOLUME),
    ("offset", WITHOUT_VOLUME),
    (
        "tz",
        "boot cat completions defrag diff fsck install-links man mv rm trim",
    ),
    ("codepage", "boot completions install-links man trim"),
    (
        "sync",
        "cat completions diff export info install-links ls man salvage undelete",
    ),
    (
        "verbose",
        "boot cat completions diff export fsck info label ls resize salvage trim undelete",
    ),
    ("quiet", "completions install-links man"),
];

pub fn hide_unused_options(mut definition: Command) -> Command {
    // Only then does each command have its own copy of them.
    definition.build();
    definition.mut_subcommands(|command| {
        let name = command.get_name().to_owned();
        command.mut_args(|option| {
            let is_unused = |(id, commands): &(&str, &str)| {
                option.get_id() == id && commands.split(' ').any(|command| command == name)
            };
            match UNUSED_BY.iter().any(is_unused) {
                true => option.hide(true),
                false => option,
            }
        })
    })
}
