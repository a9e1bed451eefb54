//! `fatkit build`.

use std::fs::File;
use std::io::{self, IsTerminal, Read};
use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use clap::ValueHint;
use fatkit_fat::{
    BuildOptions, BuildReport, ByteSize, DiskLayout, Location, PartitionContent, Scheme, support,
};

use super::Run;
use crate::args::source::STANDARD_INPUT;
use crate::args::time;
use crate::failure::{Verbatim, is_closed_pipe, on_host, usage};
use crate::layout::{self, Mistakes};
use crate::output::{self, Verbosity, json};
use crate::session::Session;
use crate::{host, text};

pub const HELP: &str = r#"An image file is replaced, and stays whole if the build fails. With
SOURCE_DATE_EPOCH set, the same inputs give the same bytes. A name that ends in
.xz, .zst, .gz, .bz2 or .qcow2 gets that container, and - is standard output.

A layout is TOML, and its paths count from the layout file:
  table = "mbr"           # or gpt, or hybrid
  id = "0x1234abcd"       # size, align, sector_size, mbr_code, gpt_entries
  [[raw]]
  file = "u-boot.bin"
  offset = "8K"           # around_table
  [[partition]]
  label = "BOOT"          # any flag of mkfs that describes a volume
  from = ["firmware", "build/Image::/kernel8.img"]
  active = true           # offset, size, type, mbr_type, name, id
  [[partition]]
  image = "rootfs.ext4"   # verbatim = true copies any file as it is

Examples:
  fatkit build sd.img sd.toml --bmap sd.img.bmap
  fatkit build sd.img sd.toml --dry-run"#;

/// No layout comes near it, and the file might be a whole disk.
const MAX_LAYOUT_SIZE: u64 = 1 << 20;

#[derive(clap::Args)]
pub struct Args {
    /// The file that describes the disk; - is standard input
    #[arg(value_hint = ValueHint::FilePath)]
    layout: PathBuf,
    /// Also write a block map for bmaptool
    #[arg(long, value_name = "FILE")]
    bmap: Option<PathBuf>,
    /// Check the layout and show the disk's map, but write nothing
    #[arg(long)]
    dry_run: bool,
    /// Describe the disk as one JSON document
    #[arg(long)]
    json: bool,
    /// Build on a device that holds data
    #[arg(short, long)]
    force: bool,
}

impl Run for Args {
    fn keeps_times(&self) -> bool {
        true
    }

    fn run(self, session: &mut Session) -> Result<u8> {
        let outputs: Vec<PathBuf> = [&session.image]
            .into_iter()
            .chain(&self.bmap)
            .cloned()
            .collect();
        self.check_operands(session, &outputs)?;
        let is_streamed = session.streams_image(self.dry_run, self.json)?;
        if is_streamed && self.bmap.is_none() {
            session.stop_at_once_on_signal();
        }
        let Some(text) = session.or_fail(self.read_layout().map_err(as_typed)) else {
            return Ok(Self::FAILED);
        };
        let base = self.layout.parent().unwrap_or(Path::new(""));
        let mut mistakes = Mistakes::default();
        if let Some(layout) = layout::read(
            &text,
            base,
            &outputs,
            session.options.codepage,
            &mut mistakes,
        )? {
            // A layout with mistakes is still planned, to find the rest of them.
            let is_sound = mistakes.is_empty();
            match self.build(&layout, session, self.dry_run || !is_sound, is_streamed) {
                Ok(_) if is_sound && is_streamed => return Ok(0),
                Ok(report) if is_sound => return self.print(&layout, &report, session).map(|()| 0),
                Ok(_) => {}
                Err(error) if is_closed_pipe(&error) => return Err(error),
                Err(error) => {
                    let other = error
                        .downcast()
                        .and_then(|error| Ok(mistakes.add_planned(error)?));
                    session.or_fail(other);
                }
            }
        }
        for (line, message) in mistakes.into_sorted() {
            session.fail(as_typed(format!(
                "{}:{line}: {message}",
                self.layout.display()
            )));
        }
        Ok(Self::FAILED)
    }
}

/// A message about the layout, which must not start with the name of the image.
fn as_typed(message: impl std::fmt::Display) -> Verbatim {
    Verbatim(format!("fatkit: {message}"))
}

impl Args {
    fn check_operands(&self, session: &Session, outputs: &[PathBuf]) -> Result<()> {
        let is_toml = |path: &Path| {
            path.extension()
                .is_some_and(|end| end.eq_ignore_ascii_case("toml"))
        };
        if session.options.location != Location::Auto {
            usage("build makes a whole disk, so it takes no partition or offset")
        } else if is_toml(&session.image) {
            usage("the image comes first: fatkit build IMAGE LAYOUT")
        } else if outputs
            .iter()
            .any(|output| host::is_same_file(output, &self.layout))
        {
            usage(format!(
                "the build would replace its layout, {}",
                self.layout.display()
            ))
        } else if self
            .bmap
            .as_ref()
            .is_some_and(|bmap| bmap == "-" || host::is_same_file(bmap, &session.image))
        {
            usage("--bmap needs a file of its own")
        } else {
            Ok(())
        }
    }

    fn read_layout(&self) -> Result<String> {
        let input: Box<dyn Read> = if self.layout != Path::new(STANDARD_INPUT) {
            Box::new(File::open(&self.layout).map_err(on_host(&self.layout))?)
        } else if io::stdin().is_terminal() {
            bail!("- reads a layout from a pipe, not from a terminal");
        } else {
            Box::new(io::stdin())
        };
        let mut bytes = Vec::new();
        let length = input.take(MAX_LAYOUT_SIZE).read_to_end(&mut bytes);
        let is_whole = (length.map_err(on_host(&self.layout))? as u64) < MAX_LAYOUT_SIZE;
        let text = text::decode(&bytes);
        if !is_whole || text.contains('\0') {
            bail!(
                "{}: this is no layout, which is a text file (the image comes first, then the layout)",
                self.layout.display()
            );
        }
        Ok(text)
    }

    fn build(
        &self,
        layout: &DiskLayout,
        session: &Session,
        dry_run: bool,
        is_streamed: bool,
    ) -> Result<BuildReport> {
        let mut options = BuildOptions::default();
        (options.force, options.dry_run, options.sync) = (self.force, dry_run, session.sync);
        options.entropy = time::entropy()?;
        let build = |options: &BuildOptions| {
            Ok(match is_streamed {
                true => output::to_stdout(|stdout| {
                    support::build_stream(stdout, layout, options, &session.options)
                }),
                false => fatkit_fat::build_path(&session.image, layout, options, &session.options),
            }?)
        };
        let Some(path) = self.bmap.as_ref().filter(|_| !dry_run) else {
            return build(&options);
        };
        output::to_file(path, &session.image, |file| {
            options.block_map = Some(file.try_clone().map_err(on_host(path))?.into());
            build(&options)
        })
    }

    fn print(&self, layout: &DiskLayout, report: &BuildReport, session: &Session) -> Result<()> {
        session.hide_progress();
        let table = match layout.table {
            Scheme::Mbr => "mbr",
            Scheme::Gpt => "gpt",
            _ => "hybrid",
        };
        if self.json {
            return json::print(&json::Build::new(table, layout, report));
        }
        session.name_each(stored_files(layout, report))?;
        let summary = format!(
            "{}: {}, {table} table, {}",
            session.image.display(),
            ByteSize(report.size),
            output::count(layout.partitions.len(), "partition")
        );
        let mut lines = Vec::from_iter(
            (self.dry_run || session.verbosity > Verbosity::Quiet).then_some(summary),
        );
        if self.dry_run {
            lines.extend(output::disk::lines(
                &report.regions,
                &report.partitions,
                &layout.raw,
            ));
            lines.extend(output::disk::volume_lines(
                &report.volumes,
                &report.partitions,
            ));
        }
        output::print_lines(lines)
    }
}

/// Each file of each new volume, after the number of its partition.
fn stored_files(layout: &DiskLayout, report: &BuildReport) -> impl Iterator<Item = String> {
    let partitions = layout.partitions.iter().zip(&report.partitions);
    let sources = partitions.filter_map(|(given, made)| match &given.content {
        PartitionContent::Volume(source, _) => Some((made.number, source)),
        _ => None,
    });
    sources.flat_map(|(number, source)| source.paths().map(move |path| format!("{number}:/{path}")))
}
