//! The seeded test of `fsck --repair` and `salvage`, which also gives the manual its figures.

mod damage;
mod sample;
mod trial;

use std::collections::BTreeMap;
use std::path::PathBuf;

use anyhow::{Result, ensure};
use damage::{Damage, Target};
use fastrand::Rng;
use sample::{Material, Recipe, Sample};
use trial::Tally;

use crate::shell;

/// The shares of the surviving files that must come back, in percent.
const SALVAGE_GOAL: usize = 97;
const REPAIR_GOAL: usize = 80;

#[derive(clap::Args)]
pub struct Args {
    /// Try every kind of damage on every volume [default: each kind on each FAT type]
    #[arg(long)]
    full: bool,
    /// Count what fsck.fat brings back too
    #[arg(long)]
    peer: bool,
    /// Chooses the files and the places of the damage
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// Keep the images in DIR on which a rule is broken, or salvage misses a file
    #[arg(long, value_name = "DIR")]
    keep: Option<PathBuf>,
}

pub fn run(args: &Args) -> Result<()> {
    shell::require(&["mkfs.fat", "fsck.fat", "mcopy"])?;
    shell::build(false)?;
    let (material, recipes) = (Material::gather()?, Recipe::all());
    let (mut tallies, mut trials, mut broken) = (BTreeMap::<Target, Tally>::new(), 0, 0);
    for (index, &recipe) in recipes.iter().enumerate() {
        let seed = args.seed << 32 | (index as u64) << 16;
        let sample = Sample::make(recipe, &material, &mut Rng::with_seed(seed))?;
        // The volumes of one type take turns.
        let is_chosen = |number: usize| args.full || number % (recipes.len() / 3) == index / 3;
        for (number, damage) in Damage::all()
            .into_iter()
            .enumerate()
            .filter(|(number, _)| is_chosen(*number))
        {
            let damaged = damage.apply(&sample, &mut Rng::with_seed(seed + 1 + number as u64))?;
            let outcome = trial::run(&sample, &damaged, args.peer);
            let complaint = match &outcome {
                Err(error) => Some(format!("{error:#}")),
                Ok(tally) if args.keep.is_some() && tally.salvaged < tally.survivors => {
                    Some(format!(
                        "salvage missed {} of {}",
                        tally.survivors - tally.salvaged,
                        tally.survivors
                    ))
                }
                Ok(_) => None,
            };
            if let Some(complaint) = complaint {
                println!("{index}-{number}: {recipe:?}, {damage:?}: {complaint}");
                args.keep.iter().try_for_each(|dir| {
                    std::fs::write(dir.join(format!("{index}-{number}.img")), &damaged)
                })?;
            }
            broken += usize::from(outcome.is_err());
            *tallies.entry(damage.target).or_default() += outcome.unwrap_or_default();
            trials += 1;
        }
    }

    let total = print_table(&tallies, args.peer);
    println!("{trials} damaged volumes");
    ensure!(broken == 0, "a rule was broken on {broken} of them");
    ensure!(
        total.salvaged * 100 >= total.survivors * SALVAGE_GOAL,
        "salvage brought back less than {SALVAGE_GOAL}%"
    );
    ensure!(
        total.repaired * 100 >= total.survivors * REPAIR_GOAL,
        "repair brought back less than {REPAIR_GOAL}%"
    );
    Ok(())
}

fn print_table(tallies: &BTreeMap<Target, Tally>, with_fsck_fat: bool) -> Tally {
    let print_row = |label: &str, tally: Tally| {
        let share = |count: usize| {
            let permille = count * 1000 / tally.survivors.max(1);
            format!("{}.{}%", permille / 10, permille % 10)
        };
        let peer = if with_fsck_fat {
            share(tally.by_fsck_fat)
        } else {
            "not run".to_owned()
        };
        println!(
            "| {label} | {} | {} | {} | {peer} |",
            tally.survivors,
            share(tally.salvaged),
            share(tally.repaired)
        );
    };
    println!(
        "| Damage | Surviving files | `salvage` | `fsck --repair` | `fsck.fat -a` |\n|---|---|---|---|---|"
    );
    let mut total = Tally::default();
    for (target, &tally) in tallies {
        print_row(target.label(), tally);
        total += tally;
    }
    print_row("All", total);
    total
}
