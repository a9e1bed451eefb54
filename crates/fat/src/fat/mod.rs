mod alias;
pub(crate) mod check;
pub(crate) mod directory;
pub(crate) mod label;
pub(crate) mod layout;
pub(crate) mod record;
pub(crate) mod table;

pub(crate) use alias::slots_for;
