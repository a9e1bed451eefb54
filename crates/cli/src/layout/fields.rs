//! The fields of one section, by their keys, and the kinds of value that they hold.

use std::path::{Path, PathBuf};

use fatkit_fat::{PartitionType, Piece};

use super::document::{Field, Section, Value};
use super::mistakes::Mistakes;
use crate::args::size;

pub const TOP_KEYS: &[&str] = &[
    "table",
    "size",
    "align",
    "sector_size",
    "id",
    "mbr_code",
    "gpt_entries",
    "raw",
    "partition",
];

/// What genimage and sfdisk call our keys.
const FOREIGN_KEYS: [(&str, &str); 9] = [
    ("bootable", "active"),
    ("files", "from"),
    ("start", "offset"),
    ("uuid", "id"),
    ("partuuid", "id"),
    ("partition_uuid", "id"),
    ("disk_signature", "id"),
    ("partition_type", "type"),
    ("partition_table_type", "table"),
];

/// A value, or why there is none.
pub type Parsed<T> = Result<T, String>;

pub struct Fields<'a> {
    pub piece: Piece,
    pub mistakes: &'a mut Mistakes,
    fields: Vec<Field>,
}

impl<'a> Fields<'a> {
    /// A misspelt key is reported, and then read as the one that was meant, so that it leads to no
    /// other mistake.
    pub fn new(section: Section, piece: Piece, keys: &[&str], mistakes: &'a mut Mistakes) -> Self {
        mistakes.record_line(piece, "", section.line);
        let (known, unknown): (Vec<Field>, Vec<Field>) =
            (section.fields.into_iter()).partition(|field| keys.contains(&field.key.as_str()));
        let mut fields = Self {
            piece,
            mistakes,
            fields: Vec::new(),
        };
        for field in known {
            if fields.has(&field.key) && field.sections.is_empty() {
                (fields.mistakes).add(field.line, format!("'{}' is given twice", field.key));
            }
            fields.push(field);
        }
        for mut field in unknown {
            let (message, meant) = explain_unknown(&field.key, piece, keys);
            fields.mistakes.add(field.line, message);
            if let Some(meant) = meant.filter(|&key| !fields.has(key) || !field.sections.is_empty())
            {
                field.key = meant.to_owned();
                fields.push(field);
            }
        }
        fields
    }

    fn push(&mut self, field: Field) {
        self.mistakes
            .record_line(self.piece, &field.key, field.line);
        self.fields.push(field);
    }

    pub fn has(&self, key: &str) -> bool {
        self.fields.iter().any(|field| field.key == key)
    }

    /// The keys that have not been taken.
    pub fn remaining(&self) -> Vec<String> {
        self.fields.iter().map(|field| field.key.clone()).collect()
    }

    pub fn reject(&mut self, key: &str, message: impl Into<String>) {
        self.reject_at(self.mistakes.line_of(self.piece, key), key, message);
    }

    pub fn reject_at(&mut self, line: usize, key: &str, message: impl Into<String>) {
        self.mistakes.add(line, message);
        self.mistakes.record_unusable(self.piece, key);
    }

    fn take(&mut self, key: &str) -> Vec<Field> {
        self.fields
            .extract_if(.., |field| field.key == key)
            .collect()
    }

    /// In the order of the file, however their key was spelt.
    pub fn sections(&mut self, key: &str) -> Vec<Section> {
        let mut sections = Vec::new();
        for field in self.take(key) {
            if !field.values.is_empty() {
                (self.mistakes).add(field.line, format!("'{key}' is a section: write [[{key}]]"));
            }
            sections.extend(field.sections);
        }
        sections.sort_by_key(|section| section.line);
        sections
    }

    /// The values that `parse` accepts, of a key that may have any number.
    pub fn list<T>(&mut self, key: &str, mut parse: impl FnMut(&Value) -> Parsed<T>) -> Vec<T> {
        let mut accepted = Vec::new();
        for field in self.take(key) {
            if !field.sections.is_empty() {
                self.reject(key, format!("'{key}' takes a value, and not a table"));
            }
            for value in field.values {
                let parsed = match value.text.contains(char::REPLACEMENT_CHARACTER) {
                    true => Err("save the file as UTF-8".to_owned()),
                    false => parse(&value),
                };
                match parsed {
                    Ok(parsed) => accepted.push(parsed),
                    Err(why) => {
                        self.reject_at(value.line, key, format!("{key} '{}': {why}", value.text));
                    }
                }
            }
        }
        accepted
    }

    pub fn one<T>(&mut self, key: &str, parse: impl FnMut(&Value) -> Parsed<T>) -> Option<T> {
        let is_list = |field: &Field| field.values.len() != 1 && field.sections.is_empty();
        if (self.fields.iter()).any(|field| field.key == key && is_list(field)) {
            self.reject(key, format!("'{key}' takes one value"));
        }
        self.list(key, parse).pop()
    }

    /// Like `one`, for a key that must be there. `purpose` says what it gives.
    pub fn required<T>(
        &mut self,
        key: &str,
        purpose: &str,
        parse: impl FnMut(&Value) -> Parsed<T>,
    ) -> Option<T> {
        if !self.has(key) {
            self.reject(key, format!("'{key}' is missing: {purpose}"));
        }
        self.one(key, parse)
    }
}

/// The message, and the key that was most likely meant.
fn explain_unknown<'k>(key: &str, piece: Piece, keys: &[&'k str]) -> (String, Option<&'k str>) {
    if piece != Piece::Disk && TOP_KEYS.contains(&key) && !matches!(key, "size" | "id" | "align") {
        let message = format!("'{key}' belongs at the top, before the first [[section]]");
        return (message, None);
    }
    let foreign = FOREIGN_KEYS.iter().find(|(theirs, _)| *theirs == key);
    let wanted = foreign.map_or(key, |(_, ours)| ours);
    let distance = |known: &&str| strsim::damerau_levenshtein(wanted, known);
    let nearest = keys
        .iter()
        .copied()
        .min_by_key(distance)
        .unwrap_or_default();
    if distance(&nearest) <= key.len().div_ceil(4) {
        let message = format!("unknown key '{key}': did you mean '{nearest}'?");
        return (message, Some(nearest));
    }
    let place = match piece {
        Piece::Disk => "at the top",
        Piece::Raw(_) => "in [[raw]]",
        _ => "in [[partition]]",
    };
    (
        format!("unknown key '{key}' {place}; the nearest there is '{nearest}'"),
        None,
    )
}

impl Value {
    pub fn word(&self) -> String {
        self.text.trim().to_lowercase()
    }

    pub fn size(&self) -> Parsed<u64> {
        self.integer.map_or_else(|| size::parse(&self.text), Ok)
    }

    pub fn boolean(&self) -> Parsed<bool> {
        match self.word().as_str() {
            "true" | "yes" | "on" | "1" => Ok(true),
            "false" | "no" | "off" | "0" => Ok(false),
            _ => Err("expected true or false".to_owned()),
        }
    }

    /// A signature, a serial or a GUID, as text.
    pub fn identifier(&self) -> Parsed<String> {
        let typed = &self.text;
        match self.integer {
            Some(_) if typed.len() == 8 && typed.bytes().all(|digit| digit.is_ascii_digit()) => {
                Err(format!(
                    "this number is decimal; for hex digits, write 0x{typed}"
                ))
            }
            Some(number) => Ok(format!("{number:#010x}")),
            None => Ok(self.word()),
        }
    }

    pub fn partition_type(&self) -> Parsed<PartitionType> {
        let text = match (self.integer, self.text.as_str()) {
            // These are how sfdisk spells Linux's types, and as decimals they are long out of use.
            (Some(_), typed @ ("82" | "83")) => {
                return Err(format!(
                    "this number is decimal; for hex digits, write 0x{typed}"
                ));
            }
            (Some(code), _) => format!("{code:#x}"),
            (None, text) => text.to_owned(),
        };
        text.parse()
            .map_err(|error: fatkit_fat::Error| error.to_string())
    }

    /// A path that counts from `base`. Windows' separator is one here too, unless a file has it in
    /// its name.
    pub fn relative_path(&self, base: &Path) -> Parsed<PathBuf> {
        match self.text.as_str() {
            "" => Err("a path cannot be empty".to_owned()),
            typed if base.join(typed).exists() => Ok(typed.into()),
            typed => Ok(typed.replace('\\', "/").into()),
        }
    }
}
