//! What a name may be, when two names are the same, and how an 8.3 name reads. No I/O.
//!
//! Long names are UTF-16 and compare without regard to case. Short names and labels are bytes in a
//! code page that the volume does not state, so the caller supplies it.

mod codepage;
#[cfg_attr(not(feature = "cjk"), path = "no_double_byte.rs")]
mod double_byte;
mod hash;
mod long;
mod shared;
mod short;
mod wildcard;
#[cfg(any(windows, test))]
mod windows;

pub use codepage::Codepage;
pub(crate) use hash::{NameHash, NameHasher};
pub(crate) use long::{
    fold, from_private_use, is_forbidden, is_forbidden_byte, numbered, to_private_use, validate,
    with_suffix,
};
pub(crate) use shared::SharedName;
pub(crate) use short::{ShortName, has_lower_case, is_well_formed, short_text, unpadded};
pub(crate) use wildcard::{has_wildcards, matches};
#[cfg(windows)]
pub(crate) use windows::{for_windows, is_device_name};
