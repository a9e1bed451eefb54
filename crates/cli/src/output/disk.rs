//! A disk's map and its partitions, as text.

use fatkit_fat::{ByteSize, Owner, Partition, Region};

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
        _ => "unknown",
    }
}

/// The two tables, each after an empty line. A volume that has its disk to itself needs neither.
pub fn lines(regions: &[Region], partitions: &[Partition]) -> Vec<String> {
    let mut lines = Vec::new();
    if !matches!(regions, [only] if only.owner == Owner::Volume) {
        lines.push(String::new());
        lines.extend(with_heading(
            &["Offset", "Size", "Owner", "Holds"],
            regions.iter().map(region_row),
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

fn with_heading(
    heading: &[&str],
    rows: impl Iterator<Item = Vec<String>>,
    right: &[usize],
) -> Vec<String> {
    let heading = heading.iter().map(|&title| title.to_owned()).collect();
    table::lines([heading].into_iter().chain(rows), right)
}

fn region_row(region: &Region) -> Vec<String> {
    let owner = match region.owner {
        Owner::Partition(number) => format!("partition {number}"),
        other => owner_name(other).to_owned(),
    };
    vec![
        region.offset.to_string(),
        ByteSize(region.size).to_string(),
        owner,
        region.content.unwrap_or("-").to_owned(),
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
