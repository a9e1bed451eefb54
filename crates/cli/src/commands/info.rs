//! `fatkit info`.

use anyhow::{Result, bail};
use fatkit_fat::support::{self, DiskInfo};
use fatkit_fat::{ByteSize, Entry, Extent, Finding, Info};

use super::{Run, fsck, map};
use crate::args::parse_path;
use crate::output::{self, disk, json, table};
use crate::session::Session;

pub const HELP: &str = "\
Examples:
  fatkit info sd.img
  fatkit info sd.img --map
  fatkit info sd.img /kernel8.img --json";

#[derive(clap::Args)]
pub struct Args {
    /// A file or directory to describe instead, with where its bytes lie
    #[arg(value_parser = parse_path)]
    path: Option<String>,
    /// Draw where the data lies
    #[arg(long, conflicts_with = "json")]
    map: bool,
    /// Print one JSON document
    #[arg(long)]
    json: bool,
}

impl Run for Args {
    fn run(self, session: &mut Session) -> Result<u8> {
        let mut findings = Vec::new();
        let mut volume = if self.path.is_some() {
            session.volume_on(session.open_image(false)?)?
        } else {
            let opened = support::volume_or_disk(session.open_image(false)?, &session.options)?;
            findings = support::disk_findings(&opened)?;
            match opened {
                Ok(volume) => volume,
                Err(disk) => return print_disk(&disk, &findings, self.json).map(|()| 0),
            }
        };
        session.warn_if_truncated(&volume);
        let mut highlighted = None;
        if let Some(path) = &self.path {
            let [entry] = &volume.glob(path)?[..] else {
                bail!("{path}: matches more than one entry")
            };
            print_entry(
                entry,
                highlighted.insert(volume.extents(&entry.path())?),
                self.json,
            )?;
        } else {
            print_volume(&volume.info()?, &findings, self.json)?;
        }
        if self.map {
            output::print_styled(map::draw(&mut volume, highlighted)?)?;
        }
        Ok(0)
    }
}

/// For a disk on which no one volume is chosen.
fn print_disk(info: &DiskInfo, findings: &[Finding], as_json: bool) -> Result<()> {
    let container = info.container.as_deref();
    if as_json {
        let disk = json::Disk::new(container, &info.regions, &info.partitions);
        return json::print(&json::WithFindings::new(disk, findings));
    }
    let mut lines = Vec::from_iter(container.map(|name| format!("Container  {name}")));
    let tables = disk::lines(&info.regions, &info.partitions, &[]);
    lines.extend(tables.into_iter().skip(container.is_none().into()));
    output::print_lines(lines)?;
    print_findings(findings)
}

fn print_findings(findings: &[Finding]) -> Result<()> {
    output::print_lines((!findings.is_empty()).then_some(""))?;
    output::print_styled(findings.iter().map(fsck::line))
}

fn exactly(bytes: u64) -> String {
    if bytes < 1024 {
        ByteSize(bytes).to_string()
    } else {
        format!("{} ({bytes} bytes)", ByteSize(bytes))
    }
}

fn pairs<'a>(pairs: impl IntoIterator<Item = (&'a str, String)>) -> Vec<String> {
    table::lines(
        pairs
            .into_iter()
            .map(|(name, value)| vec![name.to_owned(), value]),
        &[],
    )
}

/// `findings` are about its disk.
pub fn print_volume(info: &Info, findings: &[Finding], as_json: bool) -> Result<()> {
    if as_json {
        return json::print(&json::WithFindings::new(json::Volume::from(info), findings));
    }
    let root = if info.root_entries == 0 {
        "in clusters".to_owned()
    } else {
        format!("{} slots", info.root_entries)
    };
    let container = info.container.clone().map(|name| ("Container", name));
    let mut lines = pairs(
        container.into_iter().chain([
            ("Type", info.fat_type.to_string()),
            ("Label", info.label.clone().unwrap_or("(none)".to_owned())),
            (
                "Serial",
                info.serial
                    .map_or("(none)".to_owned(), |serial| serial.to_string()),
            ),
            (
                "State",
                if info.dirty {
                    "dirty: not closed cleanly"
                } else {
                    "clean"
                }
                .to_owned(),
            ),
            ("Offset", exactly(info.offset)),
            ("Size", exactly(info.total_bytes)),
            ("Free", exactly(info.free_bytes)),
            ("Sector size", exactly(info.sector_size.into())),
            (
                "Clusters",
                format!(
                    "{} of {}",
                    info.clusters,
                    ByteSize(info.cluster_size.into())
                ),
            ),
            ("Reserved", output::count(info.reserved_sectors, "sector")),
            (
                "FATs",
                format!(
                    "{} of {}",
                    info.tables,
                    output::count(info.table_sectors, "sector")
                ),
            ),
            ("Root directory", root),
            ("Data starts at", exactly(info.data_offset)),
        ]),
    );
    lines.extend(disk::lines(&info.regions, &info.partitions, &[]));
    output::print_lines(lines)?;
    print_findings(findings)
}

fn print_entry(entry: &Entry, extents: &[Extent], as_json: bool) -> Result<()> {
    if as_json {
        let mut document = json::Entry::from(entry);
        document.extents = Some(extents.iter().map(Into::into).collect());
        return json::print(&document);
    }
    let mut lines = pairs([
        ("Path", entry.path()),
        (
            "Short name",
            Some(entry.short_name())
                .filter(|name| !name.is_empty())
                .unwrap_or("-".to_owned()),
        ),
        (
            "Type",
            if entry.is_dir() { "directory" } else { "file" }.to_owned(),
        ),
        ("Size", exactly(entry.size())),
        ("Attributes", table::letters(entry.attributes())),
        ("Modified", table::time(entry.modified())),
        ("Created", table::time(entry.created())),
        (
            "Accessed",
            table::time(entry.accessed()).replace(" 00:00:00", ""),
        ),
        ("Extents", extents.len().to_string()),
    ]);
    if !extents.is_empty() {
        let rows = extents
            .iter()
            .map(|extent| vec![extent.offset.to_string(), extent.length.to_string()]);
        lines.push(String::new());
        lines.extend(table::lines(
            [vec!["Offset".to_owned(), "Length".to_owned()]]
                .into_iter()
                .chain(rows),
            &[0, 1],
        ));
    }
    output::print_lines(lines)
}
