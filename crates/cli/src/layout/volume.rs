//! The keys of a partition that describe a volume. They are `mkfs`'s flags, and its parser reads
//! them, so that the two cannot drift apart.

use std::error::Error as _;
use std::path::{Path, PathBuf};

use clap::builder::Resettable;
use clap::{Arg, ArgAction, Args, Command, FromArgMatches};
use fatkit_fat::Source;

use super::Reader;
use super::document::Value;
use super::fields::{Fields, Parsed};
use crate::args::{VolumeArgs, source};
use crate::failure;

pub struct VolumeKeys {
    parser: Command,
    flags: Vec<(String, Arg)>,
}

impl VolumeKeys {
    pub fn new() -> Self {
        // Each value is tried alone, so that every bad one is found.
        let parser = VolumeArgs::augment_args(Command::new("").no_binary_name(true))
            .mut_args(|flag| flag.requires(Resettable::Reset))
            .args_override_self(true);
        let flags = (parser.get_arguments())
            .filter_map(|flag| Some((flag.get_long()?.replace('-', "_"), flag.clone())));
        Self {
            flags: flags.collect(),
            parser,
        }
    }

    pub fn keys(&self) -> impl Iterator<Item = &str> {
        self.flags.iter().map(|(key, _)| key.as_str())
    }

    /// Takes them from `fields`. Paths count from `base`.
    pub fn read(&self, fields: &mut Fields<'_>, base: &Path) -> anyhow::Result<VolumeArgs> {
        let mut words: Vec<Option<String>> = Vec::new();
        for (key, flag) in &self.flags {
            let to_word = |value: &Value| self.command_line_word(flag, value, base);
            match flag.get_action() {
                ArgAction::Append => words.extend(fields.list(key, to_word)),
                _ => words.extend(fields.one(key, to_word)),
            }
        }
        let matches = (self.parser.clone()).try_get_matches_from(words.into_iter().flatten())?;
        Ok(VolumeArgs::from_arg_matches(&matches)?)
    }

    /// Nothing, if the value asks for what is the default.
    fn command_line_word(&self, flag: &Arg, value: &Value, base: &Path) -> Parsed<Option<String>> {
        let name = flag.get_long().unwrap_or_default();
        let text = match name {
            _ if !flag.get_action().takes_values() => {
                return Ok(value.boolean()?.then(|| format!("--{name}")));
            }
            "fat" if value.word() == "auto" => return Ok(None),
            "from" => existing_source(value, base)?.display().to_string(),
            "serial" => value.identifier()?,
            "label" | "oem-name" | "first" | "exclude" => value.text.clone(),
            _ => (value.integer).map_or_else(|| value.word(), |number| number.to_string()),
        };
        let word = format!("--{name}={text}");
        let error = match self.parser.clone().try_get_matches_from([&word]) {
            Ok(_) => return Ok(Some(word)),
            Err(error) => error,
        };
        let choices = flag.get_possible_values();
        let choices: Vec<&str> = choices.iter().map(|choice| choice.get_name()).collect();
        let expected = || format!("expected one of {}", choices.join(", "));
        Err(error.source().map_or_else(expected, ToString::to_string))
    }
}

/// The scan would find it missing too, but would not know its line.
fn existing_source(value: &Value, base: &Path) -> Parsed<PathBuf> {
    let from = value.relative_path(base)?;
    let (host_path, _) = source::split(&from, base);
    match base.join(host_path).symlink_metadata() {
        Err(cause) if host_path != Path::new(source::STANDARD_INPUT) => {
            Err(failure::on_host(base.join(host_path))(cause).to_string())
        }
        _ => Ok(from),
    }
}

/// What cannot be read is reported, and left out.
pub(super) fn scan(volume: &VolumeArgs, fields: &mut Fields<'_>, reader: &Reader<'_>) -> Source {
    let scanned = volume
        .scan
        .options_skipping(reader.outputs)
        .and_then(|mut options| {
            options.codepage = reader.codepage;
            volume.scan_sources(reader.base, options)
        });
    let mut source = scanned.unwrap_or_else(|error| {
        for message in failure::explain(&error, "build", Path::new("")) {
            fields.reject("from", message);
        }
        Source::default()
    });
    if let Err(error) = volume.put_first(&mut source)
        && !fields.mistakes.is_unusable(fields.piece, "from")
    {
        fields.reject("first", error.to_string());
    }
    source
}
