//! What is wrong with a layout file, by line: what reading it finds, and what planning its disk
//! does.

use std::collections::HashMap;
use std::path::Path;

use fatkit_fat::{Error, Piece};

use crate::failure;

#[derive(Default)]
pub struct Mistakes {
    found: Vec<(usize, String)>,
    /// The line of each key. A piece's own is under the empty one.
    lines: HashMap<(Piece, String), usize>,
    /// The keys that the plan has to do without.
    unusable: Vec<(Piece, String)>,
}

impl Mistakes {
    pub fn add(&mut self, line: usize, message: impl Into<String>) {
        self.found.push((line, message.into()));
    }

    pub fn is_empty(&self) -> bool {
        self.found.is_empty()
    }

    pub fn record_line(&mut self, piece: Piece, key: &str, line: usize) {
        self.lines.insert((piece, key.to_owned()), line);
    }

    pub fn record_unusable(&mut self, piece: Piece, key: &str) {
        self.unusable.push((piece, key.to_owned()));
    }

    pub fn is_unusable(&self, piece: Piece, key: &str) -> bool {
        self.unusable.contains(&(piece, key.to_owned()))
    }

    pub fn line_of(&self, piece: Piece, key: &str) -> usize {
        let line = |key: &str| self.lines.get(&(piece, key.to_owned())).copied();
        line(key).or_else(|| line("")).unwrap_or(1)
    }

    /// Takes in the library's mistakes, and gives back an error of any other kind.
    pub fn add_planned(&mut self, error: Error) -> Result<(), Error> {
        match error {
            Error::Several(errors) => errors.into_iter().try_for_each(|one| self.add_planned(one)),
            Error::InvalidLayout {
                piece, key, other, ..
            } if self.follows_from_unusable(piece, key, other) => Ok(()),
            Error::InvalidLayout {
                piece, key, other, ..
            } => {
                let mut message = failure::with_advice(&error, "build", Path::new(""));
                if let Some(other @ (Piece::Raw(_) | Piece::Partition(_))) = other {
                    message += &format!(" (line {})", self.line_of(other, "offset"));
                }
                self.add(self.line_of(piece, key), message);
                Ok(())
            }
            error => Err(error),
        }
    }

    /// Whether the plan may object only because it lacks a value that was reported already.
    fn follows_from_unusable(&self, piece: Piece, key: &str, other: Option<Piece>) -> bool {
        let is_about_room = matches!(key, "offset" | "size");
        self.unusable
            .iter()
            .any(|(faulty, faulty_key)| match (faulty, faulty_key.as_str()) {
                (Piece::Disk, "table") => !matches!(key, "file" | "image"),
                (Piece::Disk, "size" | "align" | "sector_size") => is_about_room,
                (_, "mbr_type") => key == "table",
                (_, "id" | "name" | "type" | "active" | "serial" | "mbr_code") => false,
                (&faulty, _) if faulty == piece => is_about_room || key == faulty_key,
                (&faulty, _) => Some(faulty) == other,
            })
    }

    /// The lines and the messages, from the top of the file down.
    pub fn into_sorted(mut self) -> Vec<(usize, String)> {
        self.found.sort_by_key(|(line, _)| *line);
        self.found
    }
}
