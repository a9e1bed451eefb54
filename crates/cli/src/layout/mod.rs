//! A layout file becomes the library's `DiskLayout`.
//!
//! `document` parses the TOML, `fields` checks its keys and values, and this file says what they
//! mean. A bad value is reported and left out, so that the disk can still be planned, and all
//! `mistakes` are told at once.

mod document;
mod fields;
mod mistakes;
mod volume;

use std::path::{Path, PathBuf};

use anyhow::Result;
use document::{Section, Value};
use fatkit_fat::{
    Codepage, DiskLayout, PartitionContent, PartitionLayout, PartitionSize, PartitionType, Piece,
    RawPiece, Scheme,
};
use fields::{Fields, Parsed, TOP_KEYS};
pub use mistakes::Mistakes;
use volume::VolumeKeys;

use crate::args::{read_code, source};

const RAW_KEYS: &[&str] = &["file", "offset", "around_table"];
/// Beside those that describe a volume.
const PARTITION_KEYS: &[&str] = &[
    "offset",
    "size",
    "type",
    "mbr_type",
    "name",
    "id",
    "active",
    "image",
    "verbatim",
    "boot_code",
];

/// Gives nothing if `text` is no TOML. Its paths count from `base`. `outputs` are the files that the
/// build will replace, none of which may go into it.
pub fn read(
    text: &str,
    base: &Path,
    outputs: &[PathBuf],
    codepage: Codepage,
    mistakes: &mut Mistakes,
) -> Result<Option<DiskLayout>> {
    let reader = Reader {
        base,
        outputs,
        codepage,
        volume_keys: VolumeKeys::new(),
    };
    let top = document::parse(text, mistakes);
    top.map(|top| reader.disk(top, mistakes)).transpose()
}

struct Reader<'a> {
    base: &'a Path,
    outputs: &'a [PathBuf],
    codepage: Codepage,
    volume_keys: VolumeKeys,
}

impl Reader<'_> {
    fn disk(&self, top: Section, mistakes: &mut Mistakes) -> Result<DiskLayout> {
        let mut fields = Fields::new(top, Piece::Disk, TOP_KEYS, mistakes);
        let table = fields.required("table", "it is \"mbr\", \"gpt\" or \"hybrid\"", scheme);
        let mut layout = DiskLayout::new(table.unwrap_or(Scheme::Gpt));
        layout.size = fields.one("size", disk_size).flatten();
        layout.align = fields.one("align", Value::size);
        layout.sector_size = fields.one("sector_size", |value| {
            Ok(value.size()?.try_into().unwrap_or(u32::MAX))
        });
        layout.id = fields.one("id", Value::identifier);
        layout.mbr_code = fields.one("mbr_code", |value| self.code(value));
        layout.gpt_entries = fields.one("gpt_entries", Value::size);
        let (raw, partitions) = (fields.sections("raw"), fields.sections("partition"));
        for (index, section) in raw.into_iter().enumerate() {
            let fields = Fields::new(section, Piece::Raw(index), RAW_KEYS, mistakes);
            layout.raw.push(self.raw(fields));
        }
        let keys = PARTITION_KEYS
            .iter()
            .copied()
            .chain(self.volume_keys.keys());
        let keys: Vec<&str> = keys.collect();
        for (index, section) in partitions.into_iter().enumerate() {
            let fields = Fields::new(section, Piece::Partition(index), &keys, mistakes);
            layout.partitions.push(self.partition(fields)?);
        }
        Ok(layout)
    }

    fn raw(&self, mut fields: Fields<'_>) -> RawPiece {
        let file = fields.required("file", "a raw piece is a file", |value| self.input(value));
        let offset = fields.required("offset", "a raw piece has a fixed place", Value::size);
        let mut raw = RawPiece::new(file.unwrap_or_default(), offset.unwrap_or_default());
        raw.around_table = fields.one("around_table", Value::boolean) == Some(true);
        raw
    }

    fn partition(&self, mut fields: Fields<'_>) -> Result<PartitionLayout> {
        let mut partition = PartitionLayout::default();
        partition.offset = fields.one("offset", Value::size);
        partition.size = fields.one("size", partition_size).unwrap_or_default();
        partition.kind = fields.one("type", Value::partition_type);
        partition.mbr_type = fields.one("mbr_type", Value::partition_type);
        partition.name = fields.one("name", |value| Ok(value.text.clone()));
        partition.id = fields.one("id", Value::identifier);
        partition.active = fields.one("active", Value::boolean) == Some(true);
        if fields.has("image") {
            let image = fields.one("image", |value| self.input(value));
            let image = image.unwrap_or_default();
            partition.content = match fields.one("verbatim", Value::boolean) {
                Some(true) => PartitionContent::Verbatim(image),
                _ => PartitionContent::Image(image),
            };
            for key in fields.remaining() {
                let message =
                    format!("'{key}' is for a new volume, and an image is copied as it is");
                (fields.mistakes).add(fields.mistakes.line_of(fields.piece, &key), message);
            }
        } else if fields.has("verbatim") {
            fields.reject(
                "verbatim",
                "'verbatim' is for an 'image', and there is none",
            );
        } else if let Some((key, advice)) = mistaken_volume_key(&fields, &partition) {
            fields.reject(
                key,
                format!("'{key}' would make a FAT volume here; {advice}"),
            );
        } else if !fields.remaining().is_empty() {
            partition.content = self.volume(&mut fields, partition.size)?;
        }
        Ok(partition)
    }

    fn volume(&self, fields: &mut Fields<'_>, size: PartitionSize) -> Result<PartitionContent> {
        let volume = self.volume_keys.read(fields, self.base)?;
        if volume.slack.is_some() && size != PartitionSize::Content {
            fields.reject(
                "slack",
                "'slack' is for an automatic size, and 'size' gives another",
            );
        }
        for from in &volume.from {
            let path = self.base.join(source::split(from, self.base).0);
            if let Err(why) = self.require_no_output(&path) {
                fields.reject("from", format!("{}: {why}", path.display()));
            }
        }
        let mut format = volume.format_options();
        format.boot_code = fields.one("boot_code", |value| self.code(value));
        let source = volume::scan(&volume, fields, self);
        Ok(PartitionContent::Volume(source, format))
    }

    fn input(&self, value: &Value) -> Parsed<PathBuf> {
        let path = self.base.join(value.relative_path(self.base)?);
        self.require_no_output(&path).map(|()| path)
    }

    fn require_no_output(&self, path: &Path) -> Parsed<()> {
        match self.outputs.iter().any(|output| {
            crate::host::is_same_file(output, path)
                || fatkit_fat::support::shares_bytes(output, path)
        }) {
            true => Err("the build would replace this file".to_owned()),
            false => Ok(()),
        }
    }

    fn code(&self, value: &Value) -> Parsed<Vec<u8>> {
        read_code(&self.input(value)?).map_err(|error| error.to_string())
    }
}

/// Other tools give these two keys to the partition itself.
fn mistaken_volume_key(
    fields: &Fields<'_>,
    partition: &PartitionLayout,
) -> Option<(&'static str, &'static str)> {
    let is_for_linux = partition.kind.is_some_and(|kind| {
        matches!(kind, PartitionType::Mbr(0x82 | 0x83))
            || matches!(kind.name(), Some("linux" | "swap" | "bios-boot"))
    });
    match &fields.remaining()[..] {
        [key] if key == "align" => Some(("align", "a partition is placed by its 'offset'")),
        [key] if key == "label" && is_for_linux => Some(("label", "a partition has a 'name'")),
        _ => None,
    }
}

fn scheme(value: &Value) -> Parsed<Scheme> {
    match value.word().as_str() {
        "mbr" => Ok(Scheme::Mbr),
        "gpt" => Ok(Scheme::Gpt),
        "hybrid" => Ok(Scheme::Hybrid),
        _ => Err("expected mbr, gpt or hybrid".to_owned()),
    }
}

fn disk_size(value: &Value) -> Parsed<Option<u64>> {
    (value.word() != "auto").then(|| value.size()).transpose()
}

fn partition_size(value: &Value) -> Parsed<PartitionSize> {
    match value.word().as_str() {
        "auto" => Ok(PartitionSize::Content),
        "rest" => Ok(PartitionSize::Rest),
        _ => (value.size().map(PartitionSize::Bytes)).map_err(|why| format!("{why}; or rest")),
    }
}
