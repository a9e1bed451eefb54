//! The part of a survey that guesses the links that the FAT has forgotten.
//!
//! Drivers give a file the next free clusters. So a file most likely goes on right after its last
//! known cluster, and if others are in the way, right after those.

use super::survey::{Broken, Survey, Verdict};
use crate::cluster::{Chain, Cluster, ClusterSet, Code, Link, Run};
use crate::error::Result;

#[derive(Clone, Copy, PartialEq)]
enum Guess {
    Contiguous,
    /// Around the clusters of others.
    InPieces,
}

impl Survey {
    /// Relinks the files that would just fill the space up to the next known cluster. Lost
    /// directories may be older than such a file, and so must not get in its way. They start at
    /// `tops`.
    pub(super) fn relink_sure_files(&mut self, tops: &[Cluster]) -> Result<()> {
        let mut is_top = ClusterSet::new(self.layout.data_area());
        is_top.extend(tops.iter().map(|&top| Run::single(top)));
        self.relink_where(Guess::Contiguous, |survey, rest| {
            let after = rest.last().map(|last| last.plus(1));
            after.is_some_and(|after| survey.claimed.contains(after))
                && rest
                    .runs()
                    .iter()
                    .all(|&run| is_top.first_in(run).is_none())
        })
    }

    pub(super) fn relink_files(&mut self) -> Result<()> {
        self.relink_where(Guess::Contiguous, |_, _| true)?;
        self.relink_where(Guess::InPieces, |_, _| true)?;
        std::mem::take(&mut self.broken_files)
            .into_iter()
            .for_each(|broken| self.cut(broken));
        Ok(())
    }

    fn relink_where(
        &mut self,
        guess: Guess,
        accepts: impl Fn(&Self, &Chain) -> bool,
    ) -> Result<()> {
        if self.broken_files.is_empty() {
            return Ok(());
        }
        let usage = self.usage.clone();
        let led_to = self.led_to_by(&usage.taken)?;
        let mut files = std::mem::take(&mut self.broken_files);
        files.sort_by_key(|broken| broken.own.last());
        for broken in files {
            match self
                .find_rest(&broken, guess, &led_to)?
                .filter(|rest| accepts(self, rest))
            {
                Some(rest) => self.relink(broken, &rest, guess),
                None => self.broken_files.push(broken),
            }
        }
        Ok(())
    }

    fn relink(
        &mut self,
        Broken {
            file,
            mut own,
            damage,
        }: Broken,
        rest: &Chain,
        guess: Guess,
    ) {
        match guess {
            _ if rest.len() == 0 => self.report(Code::of(damage), file, || damage.to_string()),
            Guess::Contiguous => self.report(Code::of(damage).by_guess(), file, || {
                format!("{damage}; the rest is taken to follow it on disk")
            }),
            Guess::InPieces => self.report(Code::of(damage).by_guess(), file, || {
                format!(
                    "{damage}; the rest is taken to be the next clusters that nothing else claims"
                )
            }),
        }
        self.claimed.extend(rest.runs().iter().copied());
        own.append(rest);
        self.note_file(file, || (own.clone(), Verdict::Assumed));
        self.repairs.relinked.push(own);
    }

    /// The clusters that a file lacks, if the FAT and the other files leave room for `guess`.
    fn find_rest(
        &mut self,
        broken: &Broken,
        guess: Guess,
        led_to: &ClusterSet,
    ) -> Result<Option<Chain>> {
        let Some(last) = broken.own.last() else {
            return Ok(None);
        };
        let is_forgotten = self.is_forgotten(last);
        self.observations.met_forgotten |= is_forgotten;
        if guess == Guess::InPieces && !is_forgotten {
            return Ok(None);
        }
        let (missing, mut rest) = (
            self.needed_by(broken.file) - broken.own.len(),
            Chain::default(),
        );
        let mut cursor = last.plus(1);
        while rest.len() < missing {
            let Some(next) = self
                .claimed
                .first_absent(cursor)
                .filter(|&next| self.layout.has(next))
            else {
                return Ok(None);
            };
            if (guess == Guess::Contiguous && next != cursor) || self.budget == 0 {
                return Ok(None);
            }
            self.budget -= 1;
            // A cluster that the FAT leads to has its place in a chain already.
            let is_free = !self.usage.taken.contains(next);
            let piece = match is_free {
                _ if led_to.contains(next) && guess == Guess::InPieces => None,
                true if guess == Guess::InPieces && !self.is_forgotten(next) => None,
                true => Some(Run::single(next).into()),
                false if led_to.contains(next) => None,
                false => self.known_piece(next, missing - rest.len())?,
            };
            let piece = piece.filter(|piece: &Chain| {
                piece.len() == 1 || !piece.runs().iter().any(|&run| rest.overlaps(run))
            });
            match piece {
                Some(piece) if !rest.contains(next) => {
                    rest.append(&piece);
                    cursor = piece.last().unwrap_or(next).plus(1);
                }
                _ if guess == Guess::Contiguous => return Ok(None),
                _ => cursor = next.plus(1),
            }
        }
        Ok(Some(rest))
    }

    /// The lost chain that starts at `first`, if it can be the next of `missing` clusters: it has
    /// just so many, or runs into forgotten links again before that.
    fn known_piece(&mut self, first: Cluster, missing: u32) -> Result<Option<Chain>> {
        let (mut piece, mut next) = (Chain::default(), first);
        loop {
            let (run, link) = self.fat.run_at(next, missing - piece.len())?;
            self.budget = self.budget.saturating_sub(run.len.into());
            if self.claimed.first_in(run).is_some() || piece.overlaps(run) {
                return Ok(None);
            }
            piece.push(run);
            match link {
                Link::Free => return Ok(Some(piece)),
                Link::End if piece.len() == missing => return Ok(Some(piece)),
                Link::Next(cluster)
                    if piece.len() < missing && self.layout.has(cluster) && self.budget > 0 =>
                {
                    next = cluster
                }
                _ => return Ok(None),
            }
        }
    }
}
