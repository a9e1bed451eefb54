//! `fsck.fat`, and its other names.

use std::sync::Arc;

use anyhow::{Result, bail};
use fatkit_fat::support::Buffer;
use fatkit_fat::{Device, Image, Info, Location, Severity, Volume};

use super::getopt::{self, Parsed};
use super::mkfs_fat::is_atari;
use super::{CANNOT_OPEN, banner, drive};
use crate::args::parse_codepage;
use crate::failure::usage;
use crate::output;
use crate::session::Session;

pub fn main(tool: &'static str, parsed: &Parsed) -> Result<u8> {
    let [path] = parsed.operands.as_slice() else {
        return usage("expected one device");
    };
    if parsed.has("u") {
        return usage(
            "option -u is not supported: 'fatkit undelete' recovers files, and writes nothing to the volume",
        );
    }
    // An Atari volume is known by its content, so the answer does not matter.
    is_atari(parsed)?;
    let mut session = drive::dosfstools_session(
        tool,
        path.as_ref(),
        Location::Offset(0),
        parsed.parse("c", parse_codepage)?.unwrap_or_default(),
    )?;
    session.options.dialect.trusted_table = parsed
        .number::<u8>("F")?
        .and_then(|copy| copy.checked_sub(1));
    // Where the original would ask, we only report.
    let repairs = matches!(
        parsed.last_of(&["a", "p", "y", "n", "r"]),
        Some("a" | "p" | "y")
    ) && !parsed.has("b");
    output::print_lines([banner("fsck.fat")])?;
    let Some(image) = session.or_fail(session.open_image(repairs)) else {
        return Ok(CANNOT_OPEN);
    };
    Ok(session
        .or_fail(check(&session, parsed, image, repairs))
        .unwrap_or(1))
}

fn check(session: &Session, parsed: &Parsed, image: Arc<Image>, repairs: bool) -> Result<u8> {
    if parsed.has("b") {
        let info = session.volume_on(image)?.info()?;
        return output::print_lines(describe(&info).iter().filter(|_| parsed.has("v"))).map(|()| 0);
    }
    // Every repair is verified, asked for or not.
    output::print_lines(parsed.has("V").then_some("Starting check/repair pass."))?;
    let (mut lines, mut chosen) = (Vec::new(), None);
    // Damage that keeps these from being shown is reported below.
    if let Ok(mut volume) = session.volume_on(image.clone()) {
        if let Some(copy) = session.options.dialect.trusted_table {
            chosen = Some(chosen_table(copy, volume.boot_sector()[16])?);
            lines.extend(chosen.clone());
        }
        if parsed.has("S") {
            refuse_spaces(&mut volume)?;
        }
        if parsed.has("v") {
            lines.extend(volume.info().iter().flat_map(describe));
        }
        if parsed.has("l") {
            lines.extend(
                volume
                    .walk("/")
                    .into_iter()
                    .flatten()
                    .flatten()
                    .map(|entry| format!("Checking file {}", entry.path())),
            );
        }
    }
    if parsed.has("t") {
        read_surface(&image)?;
    }
    let mut checkup = fatkit_fat::check(image.clone(), &session.options)?;
    let mut was_clean = checkup.is_clean();
    if repairs {
        checkup.repair(None)?;
    }
    lines.extend(
        checkup
            .findings()
            .iter()
            .filter(|finding| finding.severity > Severity::Note || parsed.has("v"))
            .map(ToString::to_string),
    );
    let mut is_changed = checkup.findings().iter().any(|finding| finding.repaired);
    if checkup.is_clean() && (parsed.has("d") || parsed.has("U")) {
        let edits = edit(
            session,
            &mut session.volume_on(image.clone())?,
            parsed,
            repairs,
        )?;
        (was_clean, is_changed) = (
            was_clean && edits.is_empty(),
            is_changed || (repairs && !edits.is_empty()),
        );
        lines.extend(edits);
        checkup = fatkit_fat::check(image, &session.options)?;
    }
    if parsed.has("V") {
        lines.push("Starting verification pass.".to_owned());
        lines.extend(chosen);
    }
    if !was_clean {
        lines.extend(
            [
                "",
                if is_changed {
                    "*** Filesystem was changed ***"
                } else {
                    "Leaving filesystem unchanged."
                },
            ]
            .map(str::to_owned),
        );
    }
    let (used, all) = checkup.clusters();
    lines.push(format!(
        "{}: {} files, {used}/{all} clusters",
        session.image.display(),
        checkup.entries()
    ));
    output::print_lines(lines).map(|()| (!was_clean).into())
}

fn chosen_table(copy: u8, tables: u8) -> Result<String> {
    Ok(match copy {
        _ if copy >= tables => bail!("Requested FAT table {} does not exist.", copy + 1),
        0 => "Using first FAT.".to_owned(),
        1 => "Using second FAT.".to_owned(),
        _ => format!("Using FAT {}.", copy + 1),
    })
}

/// `-S` would rename these, and no rule says to what.
fn refuse_spaces(volume: &mut Volume) -> Result<()> {
    match volume
        .walk("/")?
        .flatten()
        .find(|entry| entry.short_name().contains(' '))
    {
        Some(entry) => bail!(
            "{}: has a space in its short name, and the repair of -S is not supported (rename it with mren)",
            entry.path()
        ),
        None => Ok(()),
    }
}

/// Follows `-d` and `-U`, and returns a line for each change that they ask for.
fn edit(
    session: &Session,
    volume: &mut Volume,
    parsed: &Parsed,
    writes: bool,
) -> Result<Vec<String>> {
    let mut lines = Vec::new();
    for path in parsed
        .all()
        .filter(|(flag, _)| *flag == "d")
        .filter_map(|(_, path)| path)
    {
        let path = getopt::text(path)?;
        let Some(entry) = volume.find(path)? else {
            session.warn(format_args!("did not drop file {path}"));
            continue;
        };
        lines.push(format!("Dropping {}", entry.short_name()));
        writes.then(|| volume.remove_all(path)).transpose()?;
    }
    let label = volume
        .label()?
        .filter(|label| parsed.has("U") && *label != label.to_uppercase());
    if let Some(label) = label {
        lines.push(format!(
            "Volume label '{label}' contains lowercase characters."
        ));
        writes
            .then(|| volume.set_label(&label.to_uppercase()))
            .transpose()?;
    }
    volume.commit()?;
    Ok(lines)
}

/// With nothing unreadable there is nothing to mark, and anything else is a failure that the user
/// must see.
fn read_surface(image: &Image) -> Result<()> {
    const STEP: usize = 1 << 20;
    let mut buffer = Buffer::default();
    for offset in (0..image.size()).step_by(STEP) {
        let length = usize::try_from(image.size() - offset).map_or(STEP, |rest| rest.min(STEP));
        image
            .read_at(offset, buffer.first(length))
            .map_err(|cause| anyhow::anyhow!("cannot read near byte {offset}: {cause}"))?;
    }
    Ok(())
}

fn describe(info: &Info) -> Vec<String> {
    let Info {
        sector_size,
        cluster_size,
        reserved_sectors,
        tables,
        table_sectors,
        clusters,
        root_entries,
        data_offset,
        ..
    } = *info;
    let bytes = |sectors: u32| u64::from(sectors) * u64::from(sector_size);
    let root = reserved_sectors + tables * table_sectors;
    let mut lines = vec![
        "Boot sector contents:".to_owned(),
        format!("{sector_size:10} bytes per logical sector"),
        format!("{cluster_size:10} bytes per cluster"),
        format!(
            "{reserved_sectors:10} reserved sector{}",
            if reserved_sectors == 1 { "" } else { "s" }
        ),
        format!(
            "First FAT starts at byte {} (sector {reserved_sectors})",
            bytes(reserved_sectors)
        ),
        format!(
            "{tables:10} FATs, {} bit entries",
            info.fat_type.to_string().trim_start_matches("FAT")
        ),
        format!(
            "{:10} bytes per FAT (= {table_sectors} sectors)",
            bytes(table_sectors)
        ),
    ];
    if root_entries > 0 {
        lines.push(format!(
            "Root directory starts at byte {} (sector {root})",
            bytes(root)
        ));
        lines.push(format!("{root_entries:10} root directory entries"));
    }
    lines.push(format!(
        "Data area starts at byte {data_offset} (sector {})",
        data_offset / u64::from(sector_size)
    ));
    lines.push(format!(
        "{clusters:10} data clusters ({} bytes)",
        u64::from(clusters) * u64::from(cluster_size)
    ));
    lines.push(format!(
        "{:10} sectors total",
        info.total_bytes / u64::from(sector_size)
    ));
    lines
}
