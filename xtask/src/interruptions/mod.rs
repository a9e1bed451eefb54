//! Cuts every changing command off at its writes, and has other tools judge what is left.
//!
//! A cell of the matrix is one command on one card in one medium. A trial cuts it off at one write.

mod card;
mod commands;
mod cut;
mod medium;
mod trial;
mod verdict;
mod workshop;

use std::sync::atomic::{AtomicUsize, Ordering};
use std::{fmt, thread};

use anyhow::{Result, ensure};
use card::{Card, Fill, Format};
use commands::{CHANGES, Change};
use fastrand::Rng;
use medium::Medium;
use trial::Baseline;

use crate::shell;

const TOOLS: [&str; 8] = [
    "strace",
    "losetup",
    "sfdisk",
    "qemu-img",
    "mkfs.fat",
    "fsck.fat",
    "mkfs.exfat",
    "fsck.exfat",
];

#[derive(clap::Args)]
pub struct Args {
    /// Only the cells whose names hold all of these, such as 'sync exFAT qcow2'
    words: Vec<String>,
    /// Try every fault at every write [default: one fault at one write of each cell]
    #[arg(long)]
    full: bool,
    /// Chooses that fault and that write
    #[arg(long, default_value_t = 1)]
    seed: u64,
}

struct Cell<'a> {
    change: &'a Change,
    card: &'a Card,
    medium: Medium,
}

#[derive(Default)]
struct Tally {
    trials: AtomicUsize,
    failures: AtomicUsize,
}

pub fn run(args: &Args) -> Result<()> {
    shell::require(&TOOLS)?;
    shell::build(false)?;
    let mut cards = Vec::new();
    for format in Format::ALL {
        for fill in Fill::ALL {
            cards.push(Card::make(format, fill)?);
        }
    }
    let mut cells = cells_of(&cards);
    cells.retain(|cell| {
        args.words
            .iter()
            .all(|word| cell.to_string().contains(word))
    });
    ensure!(!cells.is_empty(), "no cell has such a name");

    let (tally, next) = (Tally::default(), AtomicUsize::new(0));
    let workers = thread::available_parallelism()?.get();
    thread::scope(|scope| {
        for _ in 0..workers {
            scope.spawn(|| {
                while let Some(cell) = cells.get(next.fetch_add(1, Ordering::Relaxed)) {
                    if let Err(error) = cell.run(args, &tally) {
                        tally.fail(format_args!("{cell}: {error:#}"));
                    }
                }
            });
        }
    });

    let (trials, failures) = (tally.trials.into_inner(), tally.failures.into_inner());
    println!("{trials} trials in {} cells", cells.len());
    ensure!(failures == 0, "a promise was broken {failures} times");
    Ok(())
}

fn cells_of(cards: &[Card]) -> Vec<Cell<'_>> {
    let mut cells = Vec::new();
    for change in &CHANGES {
        for card in cards {
            for medium in Medium::ALL {
                cells.push(Cell {
                    change,
                    card,
                    medium,
                });
            }
        }
    }
    cells.retain(|cell| (cell.change.applies)(cell.card, cell.medium));
    cells
}

impl Cell<'_> {
    fn run(&self, args: &Args, tally: &Tally) -> Result<()> {
        let baseline = Baseline::record(self)?;
        let mut cuts = baseline.cuts();
        if !args.full {
            // A cell gets the same trial, whichever others are run.
            let mix = |seed: u64, byte: u8| seed.wrapping_mul(31).wrapping_add(byte.into());
            let seed = self.to_string().bytes().fold(args.seed, mix);
            cuts = Vec::from_iter(Rng::with_seed(seed).choice(cuts));
        }
        for cut in cuts {
            tally.trials.fetch_add(1, Ordering::Relaxed);
            if let Err(error) = baseline.try_cut(cut) {
                tally.fail(format_args!("{self}, {cut}: {error:#}"));
            }
        }
        Ok(())
    }
}

impl fmt::Display for Cell<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "'{}' on {}, {}",
            self.change.line, self.card, self.medium
        )
    }
}

impl Tally {
    fn fail(&self, complaint: fmt::Arguments<'_>) {
        println!("{complaint}");
        self.failures.fetch_add(1, Ordering::Relaxed);
    }
}
