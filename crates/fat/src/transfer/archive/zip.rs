//! The members of a zip file. They are decoded and checked at once, end to end into one spool.

use std::io::{self, Read};
use std::path::Path;
use std::sync::Arc;

use super::invalid;
use super::tree::{Kind, Tree};
use crate::disk::container::{MAX_ARCHIVE_SIZE, zip};
use crate::disk::device::{Spool, TRANSFER_SIZE, Window};
use crate::error::{Error, Result, describe};
use crate::mover::{Content, SourceFile};
use crate::name::Codepage;
use crate::parallel;
use crate::transfer::source::Time;
use crate::units::ByteSize;

/// As long as Linux lets it be.
const MAX_LINK_SIZE: u64 = 4096;

pub(super) fn read(
    archive: &Window,
    name: &Path,
    codepage: Codepage,
    tree: &mut Tree,
) -> Result<()> {
    let members = zip::members(archive, codepage)?;
    let members =
        members.ok_or_else(|| invalid("the zip file is cut short: it has no directory"))?;
    let (mut offsets, mut size) = (Vec::new(), 0u64);
    for member in &members {
        offsets.push(size);
        size = size.saturating_add(member.size);
    }
    if size > MAX_ARCHIVE_SIZE {
        let most = ByteSize(MAX_ARCHIVE_SIZE);
        return Err(invalid(format!(
            "it unpacks to more than the limit of {most}"
        )));
    }
    let spool = Window::of_spool(Spool::new(size)?);
    let placed = members.iter().zip(offsets.iter().copied());
    let with_data = placed.filter(|(member, _)| member.kind != zip::Kind::Directory);
    parallel::for_each(with_data, |buffer: &mut Vec<u8>, (member, offset)| {
        buffer.resize(TRANSFER_SIZE, 0);
        decode(archive, member, &spool.after(offset), buffer)
    })?;

    let source = SourceFile::new(name, spool.clone());
    for (member, offset) in members.into_iter().zip(offsets) {
        let kind = match member.kind {
            zip::Kind::Directory => Kind::directory(),
            zip::Kind::Symlink => {
                let target = spool.after(offset).first(member.size.min(MAX_LINK_SIZE));
                Kind::Symlink(String::from_utf8_lossy(&target.read_vec(target.all())?).into_owned())
            }
            zip::Kind::File => {
                let file = Arc::clone(&source);
                Kind::File(member.size, Content::Part { file, offset })
            }
        };
        let time = match member.time {
            zip::Time::Unix(seconds) => Time::from_unix(seconds),
            zip::Time::Local(time) => Time::Local(time),
        };
        tree.add(member.path.into_bytes(), kind, time)?;
    }
    Ok(())
}

fn decode(
    archive: &Window,
    member: &zip::Member,
    target: &Window,
    buffer: &mut [u8],
) -> Result<()> {
    let failed = |cause: io::Error| match cause.raw_os_error() {
        Some(_) => Error::Io(cause),
        None => invalid(format!(
            "cannot unpack {}: {}",
            member.path,
            describe(&cause)
        )),
    };
    let mut decoder = member
        .decoder(archive.part(member.data).reader())
        .map_err(failed)?;
    let mut position = 0;
    loop {
        match decoder.read(buffer).map_err(failed)? {
            0 => return Ok(()),
            count => {
                target.write(position, &buffer[..count])?;
                position += count as u64;
            }
        }
    }
}
