//! Names that FAT can hold and that Windows takes for something else.

use std::borrow::Cow;

use super::to_private_use;

/// Whether Windows takes it for a device, as it does whatever the extension.
pub(crate) fn is_device_name(name: &str) -> bool {
    let stem = name.split(['.', ':']).next().unwrap_or_default();
    let stem = stem.trim_end_matches(' ').to_ascii_uppercase();
    let port = stem.strip_prefix("COM").or(stem.strip_prefix("LPT"));
    ["CON", "PRN", "AUX", "NUL", "CONIN$", "CONOUT$"].contains(&stem.as_str())
        || port.is_some_and(|number| matches!(number.parse(), Ok('0'..='9' | '¹' | '²' | '³')))
}

/// A name under which Windows makes an ordinary file in the same directory. A colon would name a
/// stream or a drive, and a trailing dot would be dropped.
pub(crate) fn for_windows(name: &str) -> Cow<'_, str> {
    let mut safe = to_private_use(name);
    if is_device_name(&safe) {
        safe.insert(safe.find(['.', ' ']).unwrap_or(safe.len()), '_');
    }
    if safe == name {
        name.into()
    } else {
        safe.into()
    }
}

#[cfg(test)]
mod tests {
    use super::for_windows;

    #[test]
    fn devices_streams_and_drives_become_ordinary_names() {
        for (name, safe) in [
            ("aux.c", "aux_.c"),
            ("NUL", "NUL_"),
            ("Com¹ .tar.gz", "Com¹_ .tar.gz"),
            ("C:evil", "C\u{F022}evil"),
            ("dot.", "dot\u{F029}"),
            ("auxiliary.c", "auxiliary.c"),
            ("COM10", "COM10"),
        ] {
            assert_eq!(for_windows(name), safe);
        }
    }
}
