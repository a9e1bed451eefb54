//! Options by the rules of GNU getopt: bundled, with attached values, and anywhere among the
//! operands.

use std::ffi::{OsStr, OsString};

use anyhow::{Context, Result};
use lexopt::Arg;

use crate::failure::{Usage, usage};

pub struct Parsed {
    /// In the order given, by letter or long name.
    flags: Vec<(String, Option<OsString>)>,
    pub operands: Vec<OsString>,
}

impl Parsed {
    /// A short option that takes a value is followed by `:`, a long one by `=`, or `?` if the value
    /// is optional.
    pub fn new(arguments: &[OsString], (short, long): (&str, &[&str])) -> Result<Self> {
        let mut parsed = Self {
            flags: Vec::new(),
            operands: Vec::new(),
        };
        let mut parser = lexopt::Parser::from_args(arguments);
        parser.set_short_equals(false);
        let misuse = |error: lexopt::Error| Usage(error.to_string());
        while let Some(argument) = parser.next().map_err(misuse)? {
            let (name, marker) = match argument {
                Arg::Value(operand) => {
                    parsed.operands.push(operand);
                    continue;
                }
                Arg::Short(letter) => match short.split_once(letter).filter(|_| letter != ':') {
                    Some((_, after)) => (
                        letter.to_string(),
                        after.chars().next().filter(|&next| next == ':'),
                    ),
                    None => return usage(format!("option -{letter} is not supported")),
                },
                Arg::Long(name) => match long
                    .iter()
                    .chain(&["help", "version"])
                    .find(|known| known.trim_end_matches(['=', '?']) == name)
                {
                    Some(known) => (name.to_owned(), known[name.len()..].chars().next()),
                    None => return usage(format!("option --{name} is not supported")),
                },
            };
            let value = match marker {
                Some('?') => parser.optional_value(),
                Some(_) => Some(parser.value().map_err(misuse)?),
                None => None,
            };
            parsed.flags.push((name, value));
        }
        Ok(parsed)
    }

    pub fn has(&self, name: &str) -> bool {
        self.last_of(&[name]).is_some()
    }

    /// Which of `names` was given last.
    pub fn last_of(&self, names: &[&str]) -> Option<&str> {
        self.flags
            .iter()
            .rev()
            .map(|(name, _)| name.as_str())
            .find(|name| names.contains(name))
    }

    pub fn all(&self) -> impl Iterator<Item = (&str, Option<&OsStr>)> {
        self.flags
            .iter()
            .map(|(name, value)| (name.as_str(), value.as_deref()))
    }

    pub fn value(&self, name: &str) -> Option<&OsStr> {
        self.all().filter(|(given, _)| *given == name).last()?.1
    }

    pub fn parse<T>(
        &self,
        name: &str,
        parse: impl FnOnce(&str) -> Result<T, String>,
    ) -> Result<Option<T>> {
        value_of(name, self.value(name), parse)
    }

    pub fn number<T: TryFrom<u64>>(&self, name: &str) -> Result<Option<T>> {
        self.parse(name, number)
    }
}

/// The value that was given to the flag `name`, if any.
pub fn value_of<T>(
    name: &str,
    value: Option<&OsStr>,
    parse: impl FnOnce(&str) -> Result<T, String>,
) -> Result<Option<T>> {
    let Some(value) = value else {
        return Ok(None);
    };
    let dashes = if name.len() == 1 { "-" } else { "--" };
    parse(text(value)?)
        .map(Some)
        .or_else(|why| usage(format!("invalid value {value:?} for {dashes}{name}: {why}")))
}

pub fn text(argument: &OsStr) -> Result<&str> {
    argument
        .to_str()
        .with_context(|| format!("{argument:?} is not valid UTF-8"))
}

/// A number as C reads it: decimal, `0x` hex, or octal after a 0.
pub fn number<T: TryFrom<u64>>(text: &str) -> Result<T, String> {
    let value = match text.to_ascii_lowercase().strip_prefix("0x") {
        Some(hex) => u64::from_str_radix(hex, 16),
        None => u64::from_str_radix(text, if text.starts_with('0') { 8 } else { 10 }),
    };
    value
        .map_err(|_| "expected a number")?
        .try_into()
        .map_err(|_| "out of range".to_owned())
}

/// A serial as one to eight hex digits.
pub fn serial(text: &str) -> Result<fatkit_fat::Serial, String> {
    let digits = text
        .strip_prefix("0x")
        .or(text.strip_prefix("0X"))
        .unwrap_or(text);
    let value = u32::from_str_radix(digits, 16)
        .ok()
        .filter(|_| !digits.starts_with('+'));
    value
        .map(fatkit_fat::Serial)
        .ok_or_else(|| "expected up to eight hex digits".to_owned())
}
