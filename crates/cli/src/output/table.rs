//! Aligned columns.

use comfy_table::{CellAlignment, Table, presets};
use fatkit_fat::{Attributes, Timestamp};

/// The lines of a table with no borders. The columns in `right` are aligned to the right.
pub fn lines(rows: impl IntoIterator<Item = Vec<String>>, right: &[usize]) -> Vec<String> {
    let mut table = Table::new();
    table.load_preset(presets::NOTHING);
    table.add_rows(rows.into_iter().map(|row| {
        row.iter()
            .map(|cell| super::escape(cell).into_owned())
            .collect::<Vec<_>>()
    }));
    for (index, column) in table.column_iter_mut().enumerate() {
        column.set_padding((0, 2));
        if right.contains(&index) {
            column.set_cell_alignment(CellAlignment::Right);
        }
    }
    table
        .lines()
        .map(|line| line.trim_end().to_owned())
        .collect()
}

/// Each attribute with its letter and its name in JSON.
pub const ATTRIBUTES: [(Attributes, char, &str); 4] = [
    (Attributes::READ_ONLY, 'r', "read_only"),
    (Attributes::HIDDEN, 'h', "hidden"),
    (Attributes::SYSTEM, 's', "system"),
    (Attributes::ARCHIVE, 'a', "archive"),
];

/// `r--a`.
pub fn letters(attributes: Attributes) -> String {
    ATTRIBUTES
        .iter()
        .map(|&(flag, letter, _)| {
            if attributes.contains(flag) {
                letter
            } else {
                '-'
            }
        })
        .collect()
}

pub fn time(time: Option<Timestamp>) -> String {
    time.map_or_else(|| "-".to_owned(), |time| time.to_string().replace('T', " "))
}
