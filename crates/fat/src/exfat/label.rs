//! Volume labels: up to eleven UTF-16 units.

use super::record::Slot;
use crate::error::{Error, Refusal, Result};
use crate::name;
use crate::units::narrow;

const MAX_UNITS: usize = 11;

/// The slot for a label. With a blank one it is free, as Windows leaves it.
pub(crate) fn encode(text: &str) -> Result<Slot> {
    let units: Vec<u16> = text.trim_end_matches(' ').encode_utf16().collect();
    let why = match text
        .chars()
        .find(|&character| name::is_forbidden(character))
    {
        Some(character) => format!("a label cannot hold {character:?}"),
        None if units.len() > MAX_UNITS => {
            format!(
                "it takes {} UTF-16 units, and a label holds at most {MAX_UNITS}",
                units.len()
            )
        }
        None if units.is_empty() => return Ok(Slot::new(Slot::LABEL).deleted()),
        None => return Ok(Slot::with_text(Slot::LABEL, narrow(units.len()), &units)),
    };
    Err(Error::refused(
        Refusal::InvalidLabel,
        format!("invalid label {text:?}: {why}"),
    ))
}

/// Old formatters let a label run on into the reserved bytes, which do not count.
pub(crate) fn decode(slot: &Slot) -> Option<String> {
    let label = slot.as_name();
    let units = label
        .units
        .iter()
        .take(MAX_UNITS.min(label.flags.into()))
        .map(|unit| unit.get());
    let units: Vec<u16> = units.take_while(|&unit| unit != 0).collect();
    (slot.is_in_use() && !units.is_empty()).then(|| String::from_utf16_lossy(&units))
}
