//! Sparse members of a tar archive. Only their data is stored, with a map of where it goes.
//!
//! GNU's old form has the map in the header and the blocks after it. Its pax forms 0.0 and 0.1 have
//! it in records, and 1.0, which bsdtar writes too, as text in front of the data.

use std::io::{BufRead, BufReader, Read};

use super::field::{BLOCK, Header, number};
use super::invalid;
use crate::disk::device::Window;
use crate::error::Result;
use crate::units::Extent;

const MAX_EXTENTS: usize = 1 << 20;

#[derive(Default)]
pub(super) struct Sparse {
    /// That of the file, holes and all.
    pub size: Option<u64>,
    pub is_map_in_data: bool,
    /// An offset and a length for each extent.
    numbers: Vec<u64>,
}

fn unsigned(field: &[u8]) -> Option<u64> {
    number(field)?.try_into().ok()
}

impl Sparse {
    /// Of a map above the limit, it keeps just enough to tell.
    pub fn push(&mut self, number: u64) {
        if self.numbers.len() <= 2 * MAX_EXTENTS {
            self.numbers.push(number);
        }
    }

    /// The old form. A byte after each list of extents says whether another block of them follows.
    pub fn from_headers(
        header: &Header,
        mut next_block: impl FnMut() -> Result<Header>,
    ) -> Result<Self> {
        let mut sparse = Self {
            size: unsigned(&header[483..495]),
            ..Self::default()
        };
        let (mut block, mut list) = (*header, 386..482);
        loop {
            let pairs = block[list.clone()]
                .chunks(24)
                .take_while(|pair| pair[12] != 0);
            (pairs.flat_map(|pair| pair.chunks(12)))
                .try_for_each(|field| unsigned(field).map(|number| sparse.push(number)))
                .ok_or_else(|| {
                    invalid("the tar archive is damaged: a sparse member has no valid map")
                })?;
            if block[list.end] == 0 {
                return Ok(sparse);
            }
            (block, list) = (next_block()?, 0..504);
        }
    }

    /// The file as it reads, unless the map does not fit the `stored` bytes.
    pub fn expand(mut self, stored: &Window) -> Result<Option<Window>> {
        let start = if self.is_map_in_data {
            self.read_map(stored)?
        } else {
            Some(0)
        };
        if self.numbers.len() > 2 * MAX_EXTENTS {
            let reason =
                format!("a sparse member has more than the limit of {MAX_EXTENTS} extents");
            return Err(invalid(reason));
        }
        Ok(start.and_then(|start| self.splice(stored.after(start))))
    }

    /// Its lines are a count, and then the numbers. Returns where the data starts.
    fn read_map(&mut self, stored: &Window) -> Result<Option<u64>> {
        const LONGEST_LINE: u64 = 21;
        let (mut input, mut length) = (BufReader::new(stored.clone().reader()), 0);
        let mut next_number = || -> Result<Option<u64>> {
            let mut line = Vec::new();
            length += (&mut input)
                .take(LONGEST_LINE)
                .read_until(b'\n', &mut line)? as u64;
            let digits = line
                .strip_suffix(b"\n")
                .and_then(|digits| str::from_utf8(digits).ok());
            Ok(digits.and_then(|digits| digits.parse().ok()))
        };
        let Some(count) = next_number()? else {
            return Ok(None);
        };
        for _ in 0..count.saturating_mul(2) {
            let Some(number) = next_number()? else {
                return Ok(None);
            };
            self.push(number);
        }
        Ok(Some(length.next_multiple_of(BLOCK)))
    }

    fn splice(&self, mut data: Window) -> Option<Window> {
        let size = self.size.filter(|&size| i64::try_from(size).is_ok())?;
        let (mut parts, mut end) = (Vec::new(), 0);
        for pair in self.numbers.chunks(2) {
            let &[offset, length] = pair else {
                return None;
            };
            if offset < end || offset.checked_add(length)? > size || length > data.len() {
                return None;
            }
            parts.push((offset, data.first(length)));
            (data, end) = (data.after(length), Extent { offset, length }.end());
        }
        (data.len() == 0).then(|| Window::spliced(parts, size))
    }
}
