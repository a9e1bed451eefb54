//! The picture that `info --map` draws.

use anstyle::Style;
use anyhow::Result;
use fatkit_fat::{ByteSize, Entry, Extent, Volume};

use crate::output;
use crate::output::style::{self, Line};

const COLUMNS: usize = 64;
const MAX_ROWS: u64 = 16;

/// The data area in cells of equal size.
struct Grid {
    start: u64,
    cell: u64,
    length: u64,
}

impl Grid {
    /// How many bytes of `extents` lie in each cell.
    fn coverage(&self, extents: &[Extent]) -> Vec<u64> {
        let mut cells: Vec<u64> = (0..self.length.div_ceil(self.cell)).map(|_| 0).collect();
        for extent in extents.iter().filter(|extent| extent.offset >= self.start) {
            let (from, to) = (
                extent.offset - self.start,
                extent.offset - self.start + extent.length,
            );
            for index in from / self.cell..to.div_ceil(self.cell) {
                if let Some(cell) = usize::try_from(index)
                    .ok()
                    .and_then(|index| cells.get_mut(index))
                {
                    *cell += to.min((index + 1) * self.cell) - from.max(index * self.cell);
                }
            }
        }
        cells
    }
}

/// Marks `highlighted`, or without that, the files that are in pieces.
pub fn draw(volume: &mut Volume, highlighted: Option<Vec<Extent>>) -> Result<Vec<Line>> {
    let info = volume.info()?;
    let (clusters, cluster_size) = (u64::from(info.clusters), u64::from(info.cluster_size));
    let cell = clusters.div_ceil(COLUMNS as u64 * MAX_ROWS) * cluster_size;
    let grid = Grid {
        start: info.offset + info.data_offset,
        cell,
        length: clusters * cluster_size,
    };

    let (marked, legend, summary) = match highlighted {
        Some(extents) => (extents, "this entry", None),
        None => {
            let entries: Vec<Entry> = volume.walk("/")?.collect::<Result<_, _>>()?;
            let files = entries
                .iter()
                .filter(|entry| !entry.is_dir())
                .map(|file| volume.extents(&file.path()));
            let files: Vec<Vec<Extent>> = files.collect::<Result<_, _>>()?;
            let fragmented: Vec<&Vec<Extent>> =
                files.iter().filter(|extents| extents.len() > 1).collect();
            let summary = format!(
                "{} of {} fragmented",
                fragmented.len(),
                output::count(files.len(), "file")
            );
            (
                fragmented.into_iter().flatten().copied().collect(),
                "fragmented",
                Some(summary),
            )
        }
    };
    let symbol = |((used, marked), index): ((u64, u64), u64)| match used {
        _ if marked > 0 => 'x',
        0 => '.',
        _ if used < cell.min(grid.length - index * cell) => '+',
        _ => '#',
    };
    let cells: Vec<char> = grid
        .coverage(&volume.used_extents()?)
        .into_iter()
        .zip(grid.coverage(&marked))
        .zip(0..)
        .map(symbol)
        .collect();
    let row = |(cells, index): (&[char], u64)| {
        let start = ByteSize(index * COLUMNS as u64 * cell).to_string();
        (cells.chunk_by(PartialEq::eq)).fold(Line::from(format!("{start:>10}  ")), |line, run| {
            line.then(style_of(run[0]), &String::from_iter(run))
        })
    };
    let keys = [
        ('#', "used"),
        ('+', "partly used"),
        ('.', "free"),
        ('x', legend),
    ];
    let legend = keys
        .iter()
        .fold(Line::default(), |line, &(symbol, meaning)| {
            (line.then(style_of(symbol), &symbol.to_string()))
                .then(style::PLAIN, &format!(" {meaning}  "))
        });
    let legend = legend.then(style::PLAIN, &format!("({} a cell)", ByteSize(cell)));
    Ok([Line::default()]
        .into_iter()
        .chain(cells.chunks(COLUMNS).zip(0..).map(row))
        .chain([Line::default(), legend])
        .chain(summary.map(Line::from))
        .collect())
}

fn style_of(symbol: char) -> Style {
    match symbol {
        'x' => style::BAD,
        '.' => style::FAINT,
        _ => style::GOOD,
    }
}
