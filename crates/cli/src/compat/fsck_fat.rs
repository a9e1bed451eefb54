//! `fsck.fat`, and its other names.

use std::sync::Arc;

use anyhow::Result;
use fatkit_fat::{Device, Image, Info, Location, Severity};

use super::getopt::Parsed;
use super::{CANNOT_OPEN, banner, drives};
use crate::args::parse_codepage;
use crate::failure::usage;
use crate::output;
use crate::session::Session;

pub fn main(tool: &'static str, parsed: &Parsed) -> Result<u8> {
    let [path] = parsed.operands.as_slice() else {
        return usage("expected one device");
    };
    let session = drives::dosfstools_session(
        tool,
        path.as_ref(),
        Location::Offset(0),
        parsed.parse("c", parse_codepage)?.unwrap_or_default(),
    )?;
    // Where the original would ask, we only report.
    let repairs = matches!(
        parsed.last_of(&["a", "p", "y", "n", "r"]),
        Some("a" | "p" | "y")
    );
    output::print_lines([banner("fsck.fat")])?;
    let Some(image) = session.or_fail(session.open_image(repairs)) else {
        return Ok(CANNOT_OPEN);
    };
    Ok(session
        .or_fail(check(&session, parsed, image, repairs))
        .unwrap_or(1))
}

fn check(session: &Session, parsed: &Parsed, image: Arc<Image>, repairs: bool) -> Result<u8> {
    let mut lines = Vec::new();
    // Damage that keeps these from being shown is reported below.
    if let Ok(mut volume) = session.volume_on(image.clone()) {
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
    // Every repair is verified, asked for or not.
    lines.extend(
        parsed
            .has("V")
            .then(|| "Starting check/repair pass.".to_owned()),
    );
    let mut checkup = fatkit_fat::check(image, &session.options)?;
    let was_clean = checkup.is_clean();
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
    lines.extend(
        parsed
            .has("V")
            .then(|| "Starting verification pass.".to_owned()),
    );
    if !was_clean {
        let is_changed = checkup.findings().iter().any(|finding| finding.repaired);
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

/// With nothing unreadable there is nothing to mark, and anything else is a failure that the user
/// must see.
fn read_surface(image: &Image) -> Result<()> {
    const STEP: usize = 1 << 20;
    let mut buffer = vec![0; STEP];
    for offset in (0..image.size()).step_by(STEP) {
        let length = usize::try_from(image.size() - offset).map_or(STEP, |rest| rest.min(STEP));
        image
            .read_at(offset, &mut buffer[..length])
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
