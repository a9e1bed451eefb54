mod chain;
mod claims;

pub(crate) use chain::{Chain, Cluster, Run};
pub(crate) use claims::Claims;
