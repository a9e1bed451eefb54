//! Saying why no layout fits a request, and which values would.

use std::ops::RangeInclusive;

use super::solver::{Request, Shape, USUAL_ROOT_ENTRIES};
use crate::cluster::Demand;
use crate::error::{Error, Refusal};
use crate::fat_type::FatType;
use crate::units::ByteSize;

impl Request {
    pub(super) fn describe(&self) -> String {
        let kind = self.fat_type.map_or("FAT", FatType::name);
        let clusters = self
            .cluster_size
            .map(|size| format!(" with clusters of {}", ByteSize(size.into())));
        let sectors =
            (self.sector_size != 512).then(|| format!(" on {}-byte sectors", self.sector_size));
        format!(
            "{kind} volume{}{}",
            clusters.unwrap_or_default(),
            sectors.unwrap_or_default()
        )
    }

    /// Says why no layout has `bytes`, and which values would do.
    pub(super) fn explain(&self, bytes: u64, demand: &Demand) -> Error {
        let (reason, alternatives) = (
            self.broken_limit(bytes, demand),
            self.alternatives(bytes, demand),
        );
        Error::refused(
            Refusal::ImpossibleSize,
            format!(
                "a {} cannot be {}: {reason}{alternatives}",
                self.describe(),
                ByteSize(bytes)
            ),
        )
    }

    fn broken_limit(&self, bytes: u64, demand: &Demand) -> String {
        let shapes = self.shapes(&Demand::default(), 0);
        let sizes = |count: fn(&RangeInclusive<u64>) -> &u64| {
            let size = move |&shape: &Shape| {
                self.smallest(shape, *count(&self.cluster_counts(shape.fat_type)))
            };
            shapes
                .iter()
                .filter_map(size)
                .map(|layout| layout.total_bytes())
        };
        let most_bytes = u64::from(u32::MAX) * u64::from(self.sector_size);
        match (
            sizes(RangeInclusive::start).min(),
            sizes(RangeInclusive::end).max(),
        ) {
            _ if bytes / u64::from(self.sector_size) > u32::MAX.into() => {
                format!(
                    "FAT counts at most {most_bytes} bytes in sectors of this size; larger sectors reach further"
                )
            }
            (Some(least), _) if bytes < least => {
                let least = least.next_multiple_of(self.frame.1) + self.frame.0;
                format!(
                    "the least size that works is {least} bytes ({})",
                    ByteSize(least)
                )
            }
            (_, Some(most)) if bytes > most => {
                let most = most / self.frame.1 * self.frame.1 + self.frame.0;
                format!(
                    "the greatest size that works is {most} bytes ({})",
                    ByteSize(most)
                )
            }
            _ if demand.root_slots > USUAL_ROOT_ENTRIES => {
                format!("its root directory cannot hold {} slots", demand.root_slots)
            }
            _ => "the parameters given do not fit together".to_owned(),
        }
    }

    /// The other values of what the user fixed that would work, as the end of a sentence.
    fn alternatives(&self, bytes: u64, demand: &Demand) -> String {
        let mut text = String::new();
        let works = |other: &Self| {
            let sectors = bytes / u64::from(self.sector_size);
            other
                .shapes(demand, 0)
                .into_iter()
                .any(|shape| other.fit(shape, sectors).is_some())
        };
        let mut offer = |what: &str, choices: Vec<String>| {
            if !choices.is_empty() {
                text += &format!("; {what} that work at this size: {}", choices.join(", "));
            }
        };
        if self.cluster_size.is_some() {
            let sizes = (0..8).map(|power| self.sector_size << power);
            let sizes = sizes.filter(|&size| {
                works(&Self {
                    cluster_size: Some(size),
                    ..self.clone()
                })
            });
            offer(
                "cluster sizes",
                sizes.map(|size| size.to_string()).collect(),
            );
        }
        if self.fat_type.is_some() {
            let types = FatType::ALL.into_iter().filter(|&kind| {
                works(&Self {
                    fat_type: Some(kind),
                    ..self.clone()
                })
            });
            offer("types", types.map(|kind| kind.to_string()).collect());
        }
        text
    }
}
