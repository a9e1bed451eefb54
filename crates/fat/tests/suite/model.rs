//! Random operations against a model in memory, on all three types.

use std::collections::BTreeMap;

use fatkit_fat::{Error, ScanOptions, Source, SyncOptions, Volume};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use crate::support::*;

const NAMES: [&str; 10] = [
    "a",
    "A",
    "b.txt",
    "Mixed.Txt",
    "long name one.text",
    "long name two.text",
    "LONG NAME ONE.TEXT",
    "café ☕",
    ".dot",
    "exactly-13-ch",
];

#[derive(Clone, Debug)]
enum Operation {
    Write(String, usize),
    MakeDirectory(String),
    Remove(String),
    Rename(String, String),
    Commit,
    Discard,
    Reopen,
    Defragment,
    Sort,
    Trim,
}

fn path() -> impl Strategy<Value = String> {
    let name = || prop::sample::select(&NAMES[..]);
    let parent = prop::sample::select(&["", "", "/a", "/a", "/A/a", "/.dot"][..]);
    (parent, name()).prop_map(|(parent, name)| format!("{parent}/{name}"))
}

fn operation() -> impl Strategy<Value = Operation> {
    let size = prop_oneof![Just(0), 1..3000usize, Just(512), Just(30_000)];
    prop_oneof![
        8 => (path(), size).prop_map(|(path, size)| Operation::Write(path, size)),
        5 => path().prop_map(Operation::MakeDirectory),
        3 => path().prop_map(Operation::Remove),
        6 => (path(), path()).prop_map(|(from, to)| Operation::Rename(from, to)),
        3 => Just(Operation::Commit),
        3 => prop::sample::select(vec![Operation::Discard, Operation::Reopen, Operation::Defragment, Operation::Sort, Operation::Trim]),
    ]
}

/// By path in upper case: the last name as it was spelled, and the bytes of a file.
#[derive(Clone, Default)]
struct Model(BTreeMap<String, (String, Option<Vec<u8>>)>);

impl Model {
    fn get(&self, path: &str) -> Option<&Option<Vec<u8>>> {
        if path.is_empty() {
            Some(&None)
        } else {
            self.0.get(&path.to_uppercase()).map(|(_, content)| content)
        }
    }

    fn has_parent(&self, path: &str) -> bool {
        self.get(path.rsplit_once('/').unwrap().0) == Some(&None)
    }

    fn put(&mut self, path: &str, content: Option<Vec<u8>>) {
        self.0
            .entry(path.to_uppercase())
            .or_insert((path.rsplit('/').next().unwrap().to_owned(), None))
            .1 = content;
    }

    fn below(&self, path: &str) -> Vec<String> {
        self.0
            .keys()
            .filter(|other| other.starts_with(&format!("{}/", path.to_uppercase())))
            .cloned()
            .collect()
    }

    fn rename(&mut self, from: &str, to: &str) -> bool {
        let (old, new) = (from.to_uppercase(), to.to_uppercase());
        let Some(content) = self.get(from).cloned() else {
            return false;
        };
        let is_blocked = self.get(to).is_some_and(|target| {
            target.is_some() != content.is_some() || !self.below(to).is_empty()
        });
        if !self.has_parent(to) || new.starts_with(&format!("{old}/")) || (old != new && is_blocked)
        {
            return false;
        }
        for key in self.below(from) {
            let value = self.0.remove(&key).unwrap();
            self.0.insert(key.replacen(&old, &new, 1), value);
        }
        self.0.remove(&old);
        self.put(to, content);
        true
    }

    fn tree(&self) -> Tree {
        let spelled = |key: &String| {
            key.match_indices('/')
                .skip(1)
                .map(|(end, _)| &key[..end])
                .chain([key.as_str()])
                .map(|key| format!("/{}", self.0[key].0))
                .collect()
        };
        self.0
            .iter()
            .map(|(key, (_, content))| (spelled(key), content.clone()))
            .collect()
    }
}

fn agree(outcome: Result<(), Error>, expected: bool) -> bool {
    match outcome {
        Err(Error::NoRoom { .. }) => false,
        outcome => {
            assert_eq!(outcome.is_ok(), expected, "{outcome:?}");
            expected
        }
    }
}

fn apply(volume: &mut Volume, model: &mut Model, operation: &Operation, seed: u64) {
    match operation {
        Operation::Write(path, size) => {
            let bytes = noise(seed, *size);
            if agree(
                volume.write(path, &bytes),
                model.has_parent(path) && model.get(path) != Some(&None),
            ) {
                model.put(path, Some(bytes));
            }
        }
        Operation::MakeDirectory(path) => {
            if agree(
                volume.create_dir(path),
                model.has_parent(path) && model.get(path).is_none(),
            ) {
                model.put(path, None);
            }
        }
        Operation::Remove(path) => {
            agree(volume.remove_all(path), model.get(path).is_some());
            model
                .below(path)
                .iter()
                .chain([&path.to_uppercase()])
                .for_each(|key| drop(model.0.remove(key)));
        }
        Operation::Rename(from, to) => {
            let mut renamed = model.clone();
            if agree(volume.rename(from, to), renamed.rename(from, to)) {
                *model = renamed;
            }
        }
        _ => volume.commit().unwrap(),
    }
}

proptest! {
    #![proptest_config(Config { cases: 160, rng_seed: RngSeed::Fixed(2026), failure_persistence: None, ..Config::default() })]

    #[test]
    fn random_operations_agree_with_the_model(fat_type in prop::sample::select(&ALL_TYPES[..]), operations in prop::collection::vec(operation(), 1..120)) {
        let disk = blank(fat_type);
        let (mut volume, mut model, mut committed) = (open(&disk), Model::default(), Model::default());
        for (operation, seed) in operations.iter().zip(0..) {
            match operation {
                Operation::Discard => { volume.discard(); model = committed.clone(); }
                Operation::Reopen => (volume, model) = (open(&disk), committed.clone()),
                _ => apply(&mut volume, &mut model, operation, seed),
            }
            match operation {
                Operation::Defragment => drop(volume.defragment(&["/"]).unwrap()),
                Operation::Sort => volume.sort("/").unwrap(),
                Operation::Trim => volume.trim().unwrap(),
                _ => {}
            }
            if matches!(operation, Operation::Commit | Operation::Defragment | Operation::Sort | Operation::Trim) {
                committed = model.clone();
                assert_clean(&disk);
            }
            prop_assert_eq!(tree_of(&mut volume).unwrap(), model.tree());
            prop_assert_eq!(tree(&disk), committed.tree());
        }
    }

    #[test]
    fn sync_and_resize_carry_any_tree_over(before in prop::collection::vec(operation(), 0..40), after in prop::collection::vec(operation(), 0..40), kib in 1100..9000u64, types in prop::array::uniform2(prop::sample::select(vec![None, Some(fatkit_fat::FatType::ExFat)]))) {
        let dir = tempfile::tempdir().unwrap();
        let [old, new] = [("old", &before), ("new", &after)].map(|(name, operations)| {
            let (mut volume, mut model) = (open(&blank(fatkit_fat::FatType::Fat12)), Model::default());
            operations.iter().zip(0..).for_each(|(operation, seed)| apply(&mut volume, &mut model, operation, seed % 3));
            assert!(volume.extract("/", dir.path().join(name), &Default::default()).unwrap().failures.is_empty());
            (Source::scan(dir.path().join(name), &ScanOptions::default()).unwrap(), model.tree())
        });
        let image = dir.path().join("image");
        let (mut format, mut resize) = (fatkit_fat::FormatOptions::default(), fatkit_fat::ResizeOptions::default());
        format.fat_type = types[0];
        resize.fat_type = types[1].or(types[0].map(|_| fatkit_fat::FatType::Fat12));
        let volume = fatkit_fat::format_path(&image, &old.0, &format, &Default::default()).unwrap();
        volume.resize_with(fatkit_fat::NewSize::Bytes(kib << 10), &resize).unwrap();
        let disk = crate::disk::Disk::new(std::fs::read(&image).unwrap());
        prop_assert_eq!(tree(&disk), old.1);
        let mut options = SyncOptions::default();
        options.delete = true;
        edit(&disk, |volume| volume.sync(&new.0, "/", &options).map(drop));
        prop_assert_eq!(tree(&disk), new.1);
        prop_assert_eq!(open(&disk).diff(&new.0, "/").unwrap(), []);
        assert_clean(&disk);
    }
}
