//! Volume labels: eleven bytes in the code page, in the case that they were given.

use crate::error::{Error, Refusal, Result};
use crate::name::{Codepage, ShortName, unpadded};

/// A blank label is no label.
pub(crate) fn encode(text: &str, codepage: Codepage) -> Result<Option<ShortName>> {
    let refuse = |why: String| {
        Error::refused(
            Refusal::InvalidLabel,
            format!("invalid label {text:?}: {why}"),
        )
    };
    let mut bytes = Vec::new();
    for character in text.trim_end_matches(' ').chars() {
        match u8::try_from(character) {
            Ok(byte) if byte.is_ascii_control() || br#"*?.,;:/\|+=<>[]""#.contains(&byte) => {
                return Err(refuse(format!("a label cannot hold {character:?}")));
            }
            Ok(byte) if byte.is_ascii() => bytes.push(byte),
            _ => bytes.extend(codepage.encode(character).ok_or_else(|| {
                refuse(format!(
                    "code page {} has no {character:?}",
                    codepage.number()
                ))
            })?),
        }
    }
    let mut padded = [b' '; 11];
    match bytes.as_slice() {
        [] => return Ok(None),
        [b' ', ..] => return Err(refuse("a label cannot start with a space".to_owned())),
        long if long.len() > padded.len() => {
            return Err(refuse(format!(
                "it takes {} bytes, and a label holds at most 11",
                long.len()
            )));
        }
        fitting => padded[..fitting.len()].copy_from_slice(fitting),
    }
    Ok(Some(ShortName::escaped(padded)))
}

pub(crate) fn decode(label: ShortName, codepage: Codepage) -> Option<String> {
    let mut text = String::new();
    codepage.decode_into(unpadded(&label.unescaped()), &mut text);
    Some(text).filter(|text| !text.is_empty())
}
