//! The members of a tar archive, in its V7, ustar, GNU and pax forms.
//!
//! Each member is a header of one block, and its data in whole blocks. Some members only describe
//! the next one: GNU's long names, and pax records.

use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use super::field::{BLOCK, Header, number, until_nul};
use super::invalid;
use super::pax::Records;
use super::sparse::Sparse;
use super::tree::{Kind, Tree};
use crate::disk::device::Window;
use crate::error::{Error, Result};
use crate::mover::{Content, SourceFile};
use crate::transfer::source::Time;
use crate::units::{ByteSize, Extent, MIB, is_zero};

/// What tar pads an archive to.
const RECORD: u64 = 20 * BLOCK;
/// macOS puts whole resource forks into pax records.
const MAX_DESCRIPTION_SIZE: u64 = 64 * MIB;

const NAME: Range<usize> = 0..100;
const SIZE: Range<usize> = 124..136;
const MTIME: Range<usize> = 136..148;
const CHECKSUM: Range<usize> = 148..156;
const TYPEFLAG: usize = 156;
const LINKNAME: Range<usize> = 157..257;
const MAGIC: Range<usize> = 257..263;
const PREFIX: Range<usize> = 345..500;

/// The oldest form has no magic number, so the checksum decides. Old tars summed signed bytes.
pub(super) fn is_header(block: &[u8]) -> bool {
    let sum = |value: fn(u8) -> i64| -> i64 {
        let bytes = block.iter().enumerate();
        bytes
            .map(|(index, &byte)| {
                value(if CHECKSUM.contains(&index) {
                    b' '
                } else {
                    byte
                })
            })
            .sum()
    };
    block.len() as u64 == BLOCK
        && number(&block[CHECKSUM]).is_some_and(|stored| {
            stored == sum(i64::from)
                || (stored > 0 && stored == sum(|byte| byte.cast_signed().into()))
        })
}

/// Whether this could be the first block of an archive, which may be empty.
pub(super) fn may_start(block: &[u8]) -> bool {
    is_header(block) || (block.len() as u64 == BLOCK && is_zero(block))
}

pub(super) fn is_empty(archive: &Window) -> Result<bool> {
    Ok([2 * BLOCK, RECORD].contains(&archive.len()) && archive.is_zero(archive.all())?)
}

fn cut_short() -> Error {
    invalid("the tar archive is cut short: it has no end mark")
}

/// What the members before it have said of the next one.
#[derive(Default)]
struct Description {
    long_name: Option<Vec<u8>>,
    long_link: Option<Vec<u8>>,
    records: Records,
}

struct Reader<'a> {
    archive: &'a Window,
    source: Arc<SourceFile>,
    position: u64,
}

pub(super) fn read(archive: &Window, name: &Path, tree: &mut Tree) -> Result<()> {
    let mut reader = Reader {
        archive,
        source: SourceFile::new(name, archive.clone()),
        position: 0,
    };
    let mut global = Records::default();
    let mut description = Description::default();
    while let Some(header) = reader.next_header()? {
        match header[TYPEFLAG] {
            b'L' => description.long_name = Some(until_nul(&reader.description(&header)?).to_vec()),
            b'K' => description.long_link = Some(until_nul(&reader.description(&header)?).to_vec()),
            b'x' | b'X' => description.records.add(&reader.description(&header)?)?,
            b'g' => {
                let records = reader.description(&header)?;
                global.add(&records)?;
                description.records.add(&records)?;
            }
            // The ACLs of Solaris.
            b'A' => drop(reader.data(reader.size_in(&header)?)?),
            b'M' => {
                return Err(invalid(
                    "it is a later volume of a tar archive that has several",
                ));
            }
            _ => {
                reader.add_member(&header, description, tree)?;
                description = Description {
                    records: global.inherited(),
                    ..Description::default()
                };
            }
        }
    }
    Ok(())
}

impl Reader<'_> {
    /// A stream that was cut between two members must not pass for a whole archive, so only a block
    /// of zeros ends it.
    fn next_header(&mut self) -> Result<Option<Header>> {
        let block = self.next_block()?;
        match self.position - BLOCK {
            offset if is_zero(&block) => self.require_no_more_members(offset).map(|()| None),
            _ if is_header(&block) => Ok(Some(block)),
            0 => Err(invalid("it is not a tar archive")),
            offset => Err(invalid(format!(
                "the tar archive is damaged: the header at byte {offset} fails its checksum"
            ))),
        }
    }

    /// An archive ends in two blocks of zeros. One alone is a header that was wiped, and members after
    /// two are those of a second archive, or follow a longer stretch of damage.
    fn require_no_more_members(&self, end_mark: u64) -> Result<()> {
        let rest = Extent::between(self.position, self.archive.len());
        let Some(data) = self.archive.find_data(rest, |_| Ok(true))? else {
            return Ok(());
        };
        let mut has_header = false;
        self.archive
            .stream(Extent::between(data, rest.end()), |_, bytes| {
                has_header |= bytes
                    .as_chunks::<512>()
                    .0
                    .iter()
                    .any(|block| !is_zero(block) && is_header(block));
                Ok(())
            })?;
        if has_header || data == self.position {
            return Err(invalid(format!(
                "the tar archive is damaged, or is several joined: it goes on after the end mark at byte {end_mark}"
            )));
        }
        Ok(())
    }

    fn next_block(&mut self) -> Result<Header> {
        let block = self.archive.peek(self.position)?.ok_or_else(cut_short)?;
        self.position += BLOCK;
        Ok(block)
    }

    fn size_in(&self, header: &Header) -> Result<u64> {
        let size = number(&header[SIZE]).and_then(|size| size.try_into().ok());
        let offset = self.position - BLOCK;
        size.ok_or_else(|| {
            invalid(format!(
                "the tar archive is damaged: the header at byte {offset} has no size"
            ))
        })
    }

    /// Steps over `length` bytes of data, and returns where they lie.
    fn data(&mut self, length: u64) -> Result<Extent> {
        let data = Extent {
            offset: self.position,
            length,
        };
        if !self.archive.holds(data) {
            return Err(cut_short());
        }
        self.position = data.end().next_multiple_of(BLOCK);
        Ok(data)
    }

    fn description(&mut self, header: &Header) -> Result<Vec<u8>> {
        let size = self.size_in(header)?;
        if size > MAX_DESCRIPTION_SIZE {
            let most = ByteSize(MAX_DESCRIPTION_SIZE);
            return Err(invalid(format!(
                "a member's name and attributes are above the limit of {most}"
            )));
        }
        self.archive.read_vec(self.data(size)?)
    }

    fn add_member(
        &mut self,
        header: &Header,
        description: Description,
        tree: &mut Tree,
    ) -> Result<()> {
        let (typeflag, records) = (header[TYPEFLAG], description.records);
        let stored_size = match (typeflag, records.size) {
            // Some tars state a size for these, and still store no data.
            (b'5', _) | (b'1', None) => 0,
            (_, Some(size)) => size,
            (_, None) => self.size_in(header)?,
        };
        let old_sparse =
            (typeflag == b'S').then(|| Sparse::from_headers(header, || self.next_block()));
        let old_sparse = old_sparse.transpose()?;
        let data = self.data(stored_size)?;

        let path = (records
            .sparse_path
            .or(records.path)
            .or(description.long_name))
        .unwrap_or_else(|| path_in(header));
        let link = (records.link.or(description.long_link))
            .unwrap_or_else(|| until_nul(&header[LINKNAME]).to_vec());
        let link = String::from_utf8_lossy(&link).into_owned();
        let kind = match typeflag {
            // A volume label, and a list of renames that GNU tar no longer heeds.
            b'V' | b'N' => return Ok(()),
            _ if matches!(typeflag, b'5' | b'D') || path.ends_with(b"/") => Kind::directory(),
            b'1' => Kind::HardLink(link),
            b'2' => Kind::Symlink(link),
            b'3' | b'4' | b'6' => Kind::Special,
            // POSIX has any unknown type read as a file.
            _ => self.file(data, old_sparse.or(records.sparse), &path)?,
        };
        let seconds = records.mtime.or_else(|| number(&header[MTIME]));
        tree.add(path, kind, Time::from_unix(seconds.unwrap_or(0)))
    }

    fn file(&self, data: Extent, sparse: Option<Sparse>, path: &[u8]) -> Result<Kind> {
        let Some(sparse) = sparse else {
            let (file, offset) = (Arc::clone(&self.source), data.offset);
            return Ok(Kind::File(data.length, Content::Part { file, offset }));
        };
        let expanded = sparse.expand(&self.archive.part(data))?.ok_or_else(|| {
            invalid(format!(
                "{}: the map of this sparse member is damaged",
                String::from_utf8_lossy(path)
            ))
        })?;
        let (size, file) = (expanded.len(), SourceFile::new(&self.source.name, expanded));
        Ok(Kind::File(size, Content::Part { file, offset: 0 }))
    }
}

/// ustar splits a long path in two. GNU's magic number differs, and has other fields there.
fn path_in(header: &Header) -> Vec<u8> {
    let name = until_nul(&header[NAME]);
    match until_nul(&header[PREFIX]) {
        prefix @ [_, ..] if &header[MAGIC] == b"ustar\0" => [prefix, b"/", name].concat(),
        _ => name.to_vec(),
    }
}
