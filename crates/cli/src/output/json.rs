//! The JSON documents. Scripts depend on these keys: add to them, but never rename or remove one.

use std::borrow::Cow;

use anyhow::Result;
use fatkit_fat as fat;
use serde::Serialize;

use super::disk::owner_name;
use super::table::ATTRIBUTES;

pub fn print(document: &impl Serialize) -> Result<()> {
    // JSON lets the control characters from DEL on stand raw, but a terminal must not get them.
    let mut text = serde_json::to_string_pretty(document)?;
    let is_raw_control = |character: char| character > '~' && character.is_control();
    if text.contains(is_raw_control) {
        let spell = |character: char| {
            if is_raw_control(character) {
                format!("\\u{:04x}", u32::from(character))
            } else {
                character.into()
            }
        };
        text = text.chars().map(spell).collect();
    }
    super::print(|out| writeln!(out, "{text}"))
}

#[derive(Serialize)]
pub struct Entry {
    path: String,
    name: String,
    short_name: String,
    #[serde(rename = "type")]
    kind: &'static str,
    size: u64,
    modified: Option<String>,
    created: Option<String>,
    accessed: Option<String>,
    attributes: Vec<&'static str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub extents: Option<Vec<Extent>>,
    /// For a deleted entry: `free`, `shared` or `reused`, assuming that they were contiguous.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub clusters: Option<&'static str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub start_doubtful: Option<bool>,
}

impl From<&fat::Entry> for Entry {
    fn from(entry: &fat::Entry) -> Self {
        let text = |time: Option<fat::Timestamp>| time.map(|time| time.to_string());
        Self {
            path: entry.path(),
            name: entry.name().to_owned(),
            short_name: entry.short_name(),
            kind: if entry.is_dir() { "directory" } else { "file" },
            size: entry.size(),
            modified: text(entry.modified()),
            created: text(entry.created()),
            accessed: text(entry.accessed()),
            attributes: ATTRIBUTES
                .iter()
                .filter(|(flag, ..)| entry.attributes().contains(*flag))
                .map(|(.., name)| *name)
                .collect(),
            extents: None,
            clusters: None,
            start_doubtful: None,
        }
    }
}

#[derive(Serialize)]
pub struct Extent {
    offset: u64,
    length: u64,
}

impl From<&fat::Extent> for Extent {
    fn from(&fat::Extent { offset, length }: &fat::Extent) -> Self {
        Self { offset, length }
    }
}

#[derive(Serialize)]
pub struct Volume<'a> {
    fat_type: String,
    label: Option<&'a str>,
    serial: Option<String>,
    offset: u64,
    total_bytes: u64,
    free_bytes: u64,
    sector_size: u32,
    cluster_size: u32,
    clusters: u32,
    dirty: bool,
    #[serde(flatten)]
    disk: Option<Disk<'a>>,
}

impl<'a> From<&'a fat::Info> for Volume<'a> {
    fn from(info: &'a fat::Info) -> Self {
        Self {
            fat_type: info.fat_type.to_string(),
            label: info.label.as_deref(),
            serial: info.serial.map(|serial| serial.to_string()),
            offset: info.offset,
            total_bytes: info.total_bytes,
            free_bytes: info.free_bytes,
            sector_size: info.sector_size,
            cluster_size: info.cluster_size,
            clusters: info.clusters,
            dirty: info.dirty,
            disk: Some(Disk::new(
                info.container.as_deref(),
                &info.regions,
                &info.partitions,
            )),
        }
    }
}

#[derive(Serialize)]
pub struct Build<'a> {
    size: u64,
    table: &'static str,
    #[serde(flatten)]
    disk: Disk<'a>,
    volumes: Vec<Volume<'a>>,
}

impl<'a> Build<'a> {
    pub fn new(
        table: &'static str,
        layout: &fat::DiskLayout,
        report: &'a fat::BuildReport,
    ) -> Self {
        let mut disk = Disk::new(report.container, &report.regions, &report.partitions);
        for (shown, region) in disk.map.iter_mut().zip(&report.regions) {
            if let fat::Owner::Raw(index) = region.owner {
                shown.file = Some(layout.raw[index].file.display().to_string());
            }
        }
        let volume = |info: &'a fat::Info| Volume {
            disk: None,
            ..info.into()
        };
        Self {
            size: report.size,
            table,
            disk,
            volumes: report.volumes.iter().map(volume).collect(),
        }
    }
}

#[derive(Serialize)]
pub struct Disk<'a> {
    container: Option<&'a str>,
    partitions: Vec<Partition<'a>>,
    map: Vec<Region>,
}

impl<'a> Disk<'a> {
    pub fn new(
        container: Option<&'a str>,
        regions: &[fat::Region],
        partitions: &'a [fat::Partition],
    ) -> Self {
        Self {
            container,
            partitions: partitions.iter().map(Into::into).collect(),
            map: regions.iter().map(Into::into).collect(),
        }
    }
}

#[derive(Serialize)]
struct Partition<'a> {
    number: u32,
    offset: u64,
    size: u64,
    filesystem: Option<&'a str>,
    name: Option<&'a str>,
    #[serde(rename = "type")]
    kind: String,
    active: bool,
    partuuid: &'a str,
}

impl<'a> From<&'a fat::Partition> for Partition<'a> {
    fn from(partition: &'a fat::Partition) -> Self {
        Self {
            number: partition.number,
            offset: partition.offset,
            size: partition.size,
            filesystem: partition.filesystem,
            name: partition.name.as_deref(),
            kind: partition.kind.to_string(),
            active: partition.active,
            partuuid: &partition.partuuid,
        }
    }
}

#[derive(Serialize)]
struct Region {
    offset: u64,
    size: u64,
    owner: &'static str,
    partition: Option<u32>,
    content: Option<&'static str>,
    /// That of a raw piece.
    #[serde(skip_serializing_if = "Option::is_none")]
    file: Option<String>,
}

impl From<&fat::Region> for Region {
    fn from(
        &fat::Region {
            offset,
            size,
            owner,
            content,
            ..
        }: &fat::Region,
    ) -> Self {
        let partition = if let fat::Owner::Partition(number) = owner {
            Some(number)
        } else {
            None
        };
        Self {
            offset,
            size,
            owner: owner_name(owner),
            partition,
            content,
            file: None,
        }
    }
}

/// A description, and what is wrong with its disk if anything is.
#[derive(Serialize)]
pub struct WithFindings<'a, Description> {
    #[serde(flatten)]
    description: Description,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    findings: Vec<Finding<'a>>,
}

impl<'a, Description> WithFindings<'a, Description> {
    pub fn new(description: Description, findings: &'a [fat::Finding]) -> Self {
        Self {
            description,
            findings: findings.iter().map(Finding::from).collect(),
        }
    }
}

#[derive(Serialize)]
pub struct Checkup<'a> {
    findings: Vec<Finding<'a>>,
}

#[derive(Serialize)]
struct Finding<'a> {
    code: &'a str,
    severity: String,
    path: Option<&'a str>,
    message: &'a str,
    repaired: bool,
    guess: bool,
}

impl<'a> From<&'a fat::Finding> for Finding<'a> {
    fn from(finding: &'a fat::Finding) -> Self {
        Self {
            code: finding.code,
            severity: finding.severity.to_string(),
            path: finding.path.as_deref(),
            message: &finding.message,
            repaired: finding.repaired,
            guess: finding.is_guess,
        }
    }
}

impl<'a> From<&'a [fat::Finding]> for Checkup<'a> {
    fn from(findings: &'a [fat::Finding]) -> Self {
        Self {
            findings: findings.iter().map(Finding::from).collect(),
        }
    }
}

#[derive(Serialize)]
pub struct Salvage<'a> {
    volumes: Vec<SalvagedVolume<'a>>,
    files: Vec<SalvagedFile<'a>>,
    unreadable: Vec<Extent>,
}

#[derive(Serialize)]
struct SalvagedVolume<'a> {
    offset: u64,
    fat_type: String,
    cluster_size: u32,
    inferred: bool,
    directory: Cow<'a, str>,
    losses: Vec<Finding<'a>>,
}

#[derive(Serialize)]
struct SalvagedFile<'a> {
    path: Cow<'a, str>,
    size: u64,
    copied: u64,
    condition: &'static str,
    damage: Option<&'a str>,
}

pub fn condition_name(condition: fat::Condition) -> &'static str {
    match condition {
        fat::Condition::Whole => "whole",
        fat::Condition::Assumed => "assumed",
        _ => "damaged",
    }
}

impl<'a> From<&'a fat::SalvageReport> for Salvage<'a> {
    fn from(report: &'a fat::SalvageReport) -> Self {
        let volume = |volume: &'a fat::SalvagedVolume| SalvagedVolume {
            offset: volume.offset,
            fat_type: volume.fat_type.to_string(),
            cluster_size: volume.cluster_size,
            inferred: volume.is_inferred,
            directory: volume.directory.to_string_lossy(),
            losses: volume.losses.iter().map(Finding::from).collect(),
        };
        let file = |file: &'a fat::SalvagedFile| SalvagedFile {
            path: file.path.to_string_lossy(),
            size: file.size,
            copied: file.copied,
            condition: condition_name(file.condition),
            damage: file.damage.as_deref(),
        };
        Self {
            volumes: report.volumes.iter().map(volume).collect(),
            files: report.files.iter().map(file).collect(),
            unreadable: report.unreadable.iter().map(Extent::from).collect(),
        }
    }
}

#[derive(Serialize)]
pub struct Differences<'a> {
    added: Vec<&'a str>,
    removed: Vec<&'a str>,
    changed: Vec<&'a str>,
}

impl<'a> From<&'a [fat::Difference]> for Differences<'a> {
    fn from(differences: &'a [fat::Difference]) -> Self {
        let paths = |change: fat::Change| {
            differences
                .iter()
                .filter(|one| one.change == change)
                .map(|one| one.path.as_str())
                .collect()
        };
        Self {
            added: paths(fat::Change::Added),
            removed: paths(fat::Change::Removed),
            changed: paths(fat::Change::Changed),
        }
    }
}
