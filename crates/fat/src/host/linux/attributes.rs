//! A file's ACL and its other extended attributes.

use std::ffi::CStr;
use std::fs::File;
use std::path::Path;

use rustix::fs::XattrFlags;
use rustix::io::Errno;

const ACL: &CStr = c"system.posix_acl_access";
/// These vouch for the old bytes, and a write to the old file would end them too.
const TIED_TO_CONTENT: [&CStr; 3] = [c"security.capability", c"security.evm", c"security.ima"];

pub fn inherit_attributes(file: &File, old_path: &Path) -> rustix::io::Result<()> {
    let old_list = read(|buffer| rustix::fs::listxattr(old_path, buffer))?.unwrap_or_default();
    let new_list = read(|buffer| rustix::fs::flistxattr(file, buffer))?.unwrap_or_default();
    // The new file may have some of its own, such as its directory's default ACL.
    let names = old_list
        .split_inclusive(|&byte| byte == 0)
        .chain(new_list.split_inclusive(|&byte| byte == 0));
    let mut names: Vec<&CStr> = names.flat_map(CStr::from_bytes_with_nul).collect();
    names.retain(|name| !TIED_TO_CONTENT.contains(name));
    // The ACL may take away our right to set the others.
    names.sort_by_key(|&name| name == ACL);
    for name in names {
        let wanted = read(|buffer| rustix::fs::getxattr(old_path, name, buffer))?;
        if wanted != read(|buffer| rustix::fs::fgetxattr(file, name, buffer))? {
            match wanted {
                Some(value) => rustix::fs::fsetxattr(file, name, &value, XattrFlags::empty())?,
                None => rustix::fs::fremovexattr(file, name)?,
            }
        }
    }
    Ok(())
}

/// Reads an attribute or a list of them, if there is one. Most are short, and none is longer than
/// 64 KiB.
fn read(
    call: impl Fn(&mut [u8]) -> rustix::io::Result<usize>,
) -> rustix::io::Result<Option<Vec<u8>>> {
    for room in [1 << 10, 64 << 10] {
        let mut value = vec![0; room];
        match call(&mut value) {
            Err(Errno::RANGE) => continue,
            Err(Errno::NODATA | Errno::NOTSUP | Errno::NOSYS) => return Ok(None),
            length => value.truncate(length?),
        }
        return Ok(Some(value));
    }
    Err(Errno::RANGE)
}
