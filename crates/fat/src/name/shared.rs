//! Names that lie together in memory.

use std::ops::{Deref, Range};
use std::sync::Arc;

use crate::units::narrow;

/// A name that shares one allocation with its neighbours. On its own it would take twice the
/// memory, and a tree has hundreds of thousands.
#[derive(Clone, Default)]
pub(crate) struct SharedName {
    text: Option<Arc<String>>,
    range: Range<u32>,
}

impl SharedName {
    /// Together they must be shorter than 4 GiB.
    pub fn all<'a>(names: impl Iterator<Item = &'a str> + Clone) -> impl Iterator<Item = Self> {
        let mut text = String::with_capacity(names.clone().map(str::len).sum());
        text.extend(names.clone());
        let (text, mut end) = (Some(Arc::new(text)), 0);
        names.map(move |name| {
            let start = end;
            end += narrow::<u32, _>(name.len());
            Self {
                text: text.clone(),
                range: start..end,
            }
        })
    }
}

impl From<&str> for SharedName {
    fn from(name: &str) -> Self {
        Self::all([name].into_iter()).next().unwrap_or_default()
    }
}

impl Deref for SharedName {
    type Target = str;

    fn deref(&self) -> &str {
        let range = self.range.start as usize..self.range.end as usize;
        self.text.as_ref().map_or("", |text| &text[range])
    }
}
