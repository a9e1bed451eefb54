//! A disk's map and its partitions, as text.

use fatkit_fat::{ByteSize, Info, Owner, Partition, RawPiece, Region};

use super::table;

/// The word for an owner, in text and in JSON.
pub fn owner_name(owner: Owner) -> &'static str {
    match owner {
        Owner::Table => "table",
        Owner::Ebr => "ebr",
        Owner::Partition(_) => "partition",
        Owner::Volume => "volume",
        Owner::Enclosing => "enclosing",
        Owner::Footer => "footer",
        Owner::Free => "free",
        Owner::Raw(_) => "raw",
        _ => "unknown",
    }
}

/// The two tables, each after an empty line. A volume that has its disk to itself needs neither.
/// `raw` are the pieces of the layout, if the disk was just built from one.
pub fn lines(regions: &[Region], partitions: &[Partition], raw: &[RawPiece]) -> Vec<String> {
    let mut lines = Vec::new();
    if !matches!(regions, [only] if only.owner == Owner::Volume) {
        lines.push(String::new());
        lines.extend(with_heading(
            &["Offset", "Size", "Owner", "Holds"],
            regions.iter().map(|region| region_row(region, raw)),
            &[0, 1],
        ));
    }
    if !partitions.is_empty() {
        lines.push(String::new());
        lines.extend(with_heading(
            &["Part", "Type", "Boot", "PARTUUID", "Name"],
            partitions.iter().map(partition_row),
            &[0],
        ));
    }
    lines
}

/// A table of the volumes, after an empty line, if there are any.
pub fn volume_lines(volumes: &[Info], partitions: &[Partition]) -> Vec<String> {
    if volumes.is_empty() {
        return Vec::new();
    }
    let row = |info: &Info| {
        let partition = partitions
            .iter()
            .find(|partition| partition.offset == info.offset);
        vec![
            partition
                .map(|partition| partition.number.to_string())
                .unwrap_or_default(),
            info.fat_type.to_string(),
            ByteSize(info.cluster_size.into()).to_string(),
            ByteSize(info.free_bytes).to_string(),
            info.serial
                .map(|serial| serial.to_string())
                .unwrap_or_default(),
            info.label.clone().unwrap_or_default(),
        ]
    };
    let heading = ["Part", "Volume", "Cluster", "Free", "Serial", "Label"];
    let mut lines = vec![String::new()];
    lines.extend(with_heading(&heading, volumes.iter().map(row), &[0, 2, 3]));
    lines
}

fn with_heading(
    heading: &[&str],
    rows: impl Iterator<Item = Vec<String>>,
    right: &[usize],
) -> Vec<String> {
    let heading = heading.iter().map(|&title| title.to_owned()).collect();
    table::lines([heading].into_iter().chain(rows), right)
}

fn region_row(region: &Region, raw: &[RawPiece]) -> Vec<String> {
    let content = match region.owner {
        Owner::Raw(index) => raw[index].file.display().to_string(),
        _ => region.content.unwrap_or("-").to_owned(),
    };
    let owner = match region.owner {
        Owner::Partition(number) => format!("partition {number}"),
        other => owner_name(other).to_owned(),
    };
    vec![
        region.offset.to_string(),
        ByteSize(region.size).to_string(),
        owner,
        content,
    ]
}

fn partition_row(partition: &Partition) -> Vec<String> {
    vec![
        partition.number.to_string(),
        partition
            .kind
            .name()
            .map_or_else(|| partition.kind.to_string(), str::to_owned),
        if partition.active { "yes" } else { "no" }.to_owned(),
        partition.partuuid.clone(),
        partition.name.clone().unwrap_or_default(),
    ]
}
