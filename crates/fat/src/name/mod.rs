//! What a name may be, when two names are the same, and how a long one gets its 8.3 alias. No I/O.

mod alias;
mod codepage;
pub(crate) mod label;
mod long;
mod short;
mod wildcard;

pub(crate) use alias::{Basis, slots_for};
pub use codepage::Codepage;
pub(crate) use long::{
    fold, from_private_use, is_forbidden, numbered, to_private_use, validate, with_suffix,
};
pub(crate) use short::{has_lower_case, is_well_formed, short_text};
pub(crate) use wildcard::{has_wildcards, matches};
