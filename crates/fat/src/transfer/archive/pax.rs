//! pax records: `LENGTH KEY=VALUE\n`. A value may hold any byte, so only the length ends a record.

use super::invalid;
use super::sparse::Sparse;
use crate::error::Result;

/// Those that matter to a FAT volume.
#[derive(Default)]
pub(super) struct Records {
    pub path: Option<Vec<u8>>,
    /// The real path of a sparse member. The usual one is for tars that cannot expand it.
    pub sparse_path: Option<Vec<u8>>,
    pub link: Option<Vec<u8>>,
    pub size: Option<u64>,
    pub mtime: Option<i64>,
    pub sparse: Option<Sparse>,
}

fn decimal<Number: std::str::FromStr>(digits: &[u8]) -> Option<Number> {
    str::from_utf8(digits).ok()?.parse().ok()
}

/// Takes the first key and value off the front.
fn take_record<'a>(bytes: &mut &'a [u8]) -> Option<(&'a [u8], &'a [u8])> {
    let space = bytes.iter().position(|&byte| byte == b' ')?;
    let record = bytes.split_off(..decimal(&bytes[..space])?)?;
    let record = record.get(space + 1..)?.strip_suffix(b"\n")?;
    let equals = record.iter().position(|&byte| byte == b'=')?;
    Some((&record[..equals], &record[equals + 1..]))
}

impl Records {
    /// What global records say of each member after them.
    pub fn inherited(&self) -> Self {
        Self {
            path: self.path.clone(),
            link: self.link.clone(),
            size: self.size,
            mtime: self.mtime,
            ..Self::default()
        }
    }
    pub fn add(&mut self, mut bytes: &[u8]) -> Result<()> {
        while bytes.first().is_some_and(|&byte| byte != 0) {
            take_record(&mut bytes)
                .and_then(|(key, value)| self.set(key, value))
                .ok_or_else(|| invalid("the tar archive is damaged: a pax record is malformed"))?;
        }
        Ok(())
    }

    /// An empty value stands for none.
    fn set(&mut self, key: &[u8], value: &[u8]) -> Option<()> {
        let text = || (!value.is_empty()).then(|| value.to_vec());
        match key {
            b"path" => self.path = text(),
            b"linkpath" => self.link = text(),
            b"GNU.sparse.name" => self.sparse_path = text(),
            b"size" if !value.is_empty() => self.size = Some(decimal(value)?),
            b"mtime" => self.mtime = value.split(|&byte| byte == b'.').next().and_then(decimal),
            _ => {
                if let Some(key) = key.strip_prefix(b"GNU.sparse.") {
                    return self.set_sparse(key, value);
                }
            }
        }
        Some(())
    }

    fn set_sparse(&mut self, key: &[u8], value: &[u8]) -> Option<()> {
        let sparse = self.sparse.get_or_insert_default();
        match key {
            b"size" | b"realsize" => sparse.size = Some(decimal(value)?),
            b"major" => {
                sparse.is_map_in_data = decimal::<u8>(value).filter(|&major| major <= 1)? == 1
            }
            // Version 0.0 has a record for each number, and 0.1 one for all.
            b"offset" | b"numbytes" | b"map" => {
                for digits in value
                    .split(|&byte| byte == b',')
                    .filter(|_| !value.is_empty())
                {
                    sparse.push(decimal(digits)?);
                }
            }
            _ => {}
        }
        Some(())
    }
}
