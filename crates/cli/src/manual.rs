//! The manual pages, from the same definitions as `--help`.

use anyhow::Result;
use clap::Command;
use clap_mangen::Man;

/// The day of the release, which a page must carry. It is not the clock's, so that the pages are
/// reproducible.
const DATE: &str = "2026-12-20";
const USUAL_STATUS: &str = "0 done, 1 failed, 2 bad usage";

const ENVIRONMENT: [(&str, &str); 4] = [
    (
        "SOURCE_DATE_EPOCH",
        "Seconds since 1970 to take as now.\nNo stored time is later, the zone defaults to UTC, and serials and GUIDs are\nderived instead of random.",
    ),
    (
        "TZ",
        "The local zone, as a name or a POSIX rule.\nA command that would store times refuses one that is not known.",
    ),
    (
        "TMPDIR",
        "Where a stream is saved until its length is known.",
    ),
    ("NO_COLOR", "Turns off colour."),
];

/// Each page with its name, that of the whole program first.
pub fn pages(definition: Command) -> Result<Vec<(String, String)>> {
    let top = definition.mut_subcommand("help", |help| help.hide(true));
    let commands = top
        .get_subcommands()
        .filter(|command| !command.is_hide_set());
    let named = |command: &Command| {
        let name = command.get_display_name().unwrap_or("fatkit");
        Ok((name.to_owned(), page(command, name)?))
    };
    [&top].into_iter().chain(commands).map(named).collect()
}

fn escape(text: &str) -> String {
    let line = |line: &str| {
        format!(
            "\\&{}\n",
            line.trim()
                .replace('\\', "\\e")
                .replace('-', "\\-")
                .replace('\'', "\\(aq")
        )
    };
    text.lines().map(line).collect()
}

fn page(command: &Command, name: &str) -> Result<String> {
    let man = Man::new(command.clone());
    let render =
        |section: fn(&Man, &mut dyn std::io::Write) -> std::io::Result<()>| -> Result<String> {
            let mut bytes = Vec::new();
            section(&man, &mut bytes)?;
            Ok(String::from_utf8(bytes)?)
        };
    // The help ends with some prose, perhaps the exit status, and the examples.
    let after = command
        .get_after_help()
        .map(ToString::to_string)
        .unwrap_or_default();
    let (prose, examples) = after.split_once("Examples:\n").unwrap_or((&after, ""));
    let (prose, status) = prose
        .split_once("Exit status:\n")
        .unwrap_or((prose, USUAL_STATUS));

    let mut text = format!(
        ".TH {} 1 {DATE} \"fatkit {}\"\n",
        name.to_uppercase(),
        env!("CARGO_PKG_VERSION")
    );
    let usage = command.clone().render_usage().to_string();
    text += &render(Man::render_name_section)?;
    text += &format!(
        ".SH SYNOPSIS\n.nf\n{}.fi\n",
        escape(usage.trim_start_matches("Usage:"))
    );
    text += &format!(
        ".SH DESCRIPTION\n{}.\n",
        command
            .get_about()
            .map(ToString::to_string)
            .unwrap_or_default()
    );
    if !prose.trim().is_empty() {
        text += &format!(".PP\n{}", escape(prose.trim()));
    }
    text += &render(Man::render_options_section)?;
    if command.has_subcommands() {
        text += &render(Man::render_subcommands_section)?;
    }
    text += &format!(
        ".SH \"EXIT STATUS\"\n{}.SH ENVIRONMENT\n",
        escape(status.trim())
    );
    ENVIRONMENT
        .iter()
        .for_each(|(variable, meaning)| text += &format!(".TP\n.B {variable}\n{meaning}\n"));
    text += &format!(".SH EXAMPLES\n.nf\n{}.fi\n", escape(examples));
    if name != "fatkit" {
        text += ".SH \"SEE ALSO\"\n.BR fatkit (1)\n";
    }
    Ok(tidy(&text))
}

/// Makes the generator's output pass `mandoc -Tlint`: no repeated preamble, no empty paragraph, no
/// long line.
fn tidy(text: &str) -> String {
    let mut lines: Vec<String> = Vec::new();
    for line in text
        .lines()
        .map(str::trim_end)
        .filter(|line| !line.is_empty() && !line.starts_with(".ie ") && !line.starts_with(".el "))
    {
        if line == ".br" && lines.last().is_some_and(|last| last == ".br") {
            continue;
        }
        let is_tag = lines.last().is_some_and(|last| last == ".TP");
        let mut rest = line.replace("\\*(Aq", "\\(aq");
        while !is_tag
            && !rest.starts_with(['.', '\\'])
            && rest.len() > 78
            && let Some(space) = rest[..78].rfind(' ')
        {
            lines.push(rest[..space].to_owned());
            rest = rest[space + 1..].to_owned();
            if rest.starts_with(['.', '\'']) {
                rest.insert_str(0, "\\&");
            }
        }
        lines.push(rest);
    }
    lines.join("\n") + "\n"
}
