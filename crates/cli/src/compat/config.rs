//! The configuration files of mtools.

use std::path::PathBuf;
use std::{env, fs};

use anyhow::{Result, anyhow, bail};

use crate::text::decode;

/// What follows the letter in a drive's description of the old style, which has no keywords.
const OLD_STYLE: [&str; 6] = [
    "file",
    "fat_bits",
    "cylinders",
    "heads",
    "sectors",
    "offset",
];

/// A keyword, in lower case, and its value.
pub type Setting = (String, Option<String>);

#[derive(Default)]
pub struct Config {
    /// One letter may have several descriptions, of which the first that exists is used.
    pub drives: Vec<(char, Vec<Setting>)>,
    globals: Vec<Setting>,
}

/// Without the variable, as in a build that has cleared its environment, there is none.
pub fn home() -> Option<PathBuf> {
    let on_windows = || env::var_os("USERPROFILE").filter(|_| cfg!(windows));
    env::var_os("HOME").or_else(on_windows).map(PathBuf::from)
}

impl Config {
    /// Reads the system's files, the user's, and `MTOOLSRC`, each overriding those before it.
    pub fn load() -> Result<Self> {
        let system =
            ["/etc/mtools.conf", "/etc/default/mtools.conf"].map(|path| Some(PathBuf::from(path)));
        let own = [
            home().map(|home| home.join(".mtoolsrc")),
            env::var_os("MTOOLSRC").map(PathBuf::from),
        ];
        let mut config = Self::default();
        for path in system.into_iter().chain(own).flatten() {
            if let Ok(bytes) = fs::read(&path) {
                config
                    .add(&decode(&bytes))
                    .map_err(|error| anyhow!("{}, {error}", path.display()))?;
            }
        }
        Ok(config)
    }

    /// A setting that holds for all drives. The environment overrides the files.
    pub fn global(&self, name: &str) -> Option<String> {
        let in_file = self.globals.iter().rfind(|(given, _)| given == name);
        (env::var(name.to_ascii_uppercase()).ok())
            .or_else(|| in_file.map(|(_, value)| value.as_deref().unwrap_or("1").to_owned()))
    }

    fn add(&mut self, text: &str) -> Result<()> {
        let mut scanner = Scanner(text);
        self.take_all(&mut scanner).map_err(|error| {
            anyhow!(
                "line {}: {error}",
                text[..text.len() - scanner.0.len()].matches('\n').count() + 1
            )
        })
    }

    fn take_all(&mut self, scanner: &mut Scanner<'_>) -> Result<()> {
        // The letters that this file has described, and the description that it is at.
        let (mut own, mut current) = (Vec::new(), None);
        while let Some(keyword) = scanner.keyword()? {
            let (letter, settings) = match *keyword.as_bytes() {
                _ if ["drive", "drive+", "+drive", "clear_drive"].contains(&keyword.as_str()) => {
                    (scanner.drive_letter()?, Vec::new())
                }
                [letter @ b'a'..=b'z'] => (letter.to_ascii_uppercase().into(), scanner.old_style()),
                _ => {
                    let is_global = keyword.starts_with("mtools_")
                        || matches!(keyword.as_str(), "country" | "default_codepage");
                    let settings =
                        match current.and_then(|index| self.drives.get_mut::<usize>(index)) {
                            _ if is_global => &mut self.globals,
                            Some((_, settings)) => settings,
                            None => bail!("'{keyword}' stands before any 'drive X:'"),
                        };
                    settings.push((keyword, scanner.value()?));
                    continue;
                }
            };
            if keyword == "clear_drive" || !(keyword.contains('+') || own.contains(&letter)) {
                self.drives.retain(|(earlier, _)| *earlier != letter);
            }
            own.push(letter);
            current = match keyword.as_str() {
                "clear_drive" => None,
                "+drive" => Some(0),
                _ => Some(self.drives.len()),
            };
            current.inspect(|&index| self.drives.insert(index, (letter, settings)));
        }
        Ok(())
    }
}

/// What is left of a file. Line ends mean nothing, except to a comment.
struct Scanner<'a>(&'a str);

impl<'a> Scanner<'a> {
    fn take_while(&mut self, belongs: impl Fn(char) -> bool) -> &'a str {
        let taken;
        (taken, self.0) = self.0.split_at(
            self.0
                .find(|character| !belongs(character))
                .unwrap_or(self.0.len()),
        );
        taken
    }

    fn eat(&mut self, wanted: char) -> bool {
        self.0
            .strip_prefix(wanted)
            .map(|rest| self.0 = rest)
            .is_some()
    }

    fn skip_blanks(&mut self) {
        loop {
            self.take_while(|character| {
                character.is_whitespace() || matches!(character, '\u{FEFF}' | '\x1A')
            });
            if !self.eat('#') {
                return;
            }
            self.take_while(|character| !matches!(character, '\n' | '\r'));
        }
    }

    fn keyword(&mut self) -> Result<Option<String>> {
        self.skip_blanks();
        match (
            self.take_while(|character| {
                character.is_ascii_alphanumeric() || matches!(character, '_' | '+' | '.')
            }),
            self.0.chars().next(),
        ) {
            ("", None) => Ok(None),
            ("", Some(other)) => bail!("expected a keyword, not {other:?}"),
            (word, _) => Ok(Some(word.to_ascii_lowercase())),
        }
    }

    fn drive_letter(&mut self) -> Result<char> {
        self.skip_blanks();
        let letters = self.take_while(|character| character.is_ascii_alphabetic());
        self.skip_blanks();
        match letters.parse::<char>() {
            Ok(letter) if self.eat(':') => Ok(letter.to_ascii_uppercase()),
            _ => bail!("expected a drive letter and a colon"),
        }
    }

    fn old_style(&mut self) -> Vec<Setting> {
        let values = self.take_while(|character| !matches!(character, '\n' | '#'));
        (OLD_STYLE.iter().zip(values.split_whitespace()))
            .map(|(&keyword, value)| (keyword.to_owned(), Some(value.to_owned())))
            .collect()
    }

    fn value(&mut self) -> Result<Option<String>> {
        self.skip_blanks();
        if !self.eat('=') {
            return Ok(None);
        }
        self.take_while(|character| matches!(character, ' ' | '\t'));
        if self.eat('"') {
            let quoted = self.take_while(|character| !matches!(character, '"' | '\n'));
            return if self.eat('"') {
                Ok(Some(quoted.to_owned()))
            } else {
                Err(anyhow!("a quotation mark is not closed"))
            };
        }
        let word = self
            .0
            .split(|character: char| character.is_whitespace() || character == '#')
            .next()
            .unwrap_or_default();
        // A keyword may follow a number with nothing between them.
        let digits = word
            .find(|character: char| !character.is_ascii_digit())
            .filter(|&digits| digits > 0);
        let runs_on = |rest: &str| {
            ["drive", "file=", "offset=", "partition=", "mtools_"]
                .iter()
                .any(|keyword| rest.to_ascii_lowercase().starts_with(keyword))
        };
        let end = digits
            .filter(|&digits| runs_on(&word[digits..]))
            .unwrap_or(word.len());
        if end == 0 {
            bail!("expected a value after '='");
        }
        self.0 = &self.0[end..];
        Ok(Some(word[..end].to_owned()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn drives(bytes: &[u8]) -> String {
        let mut config = Config::default();
        config.add(&decode(bytes)).unwrap();
        format!("{:?}", config.drives)
    }

    #[test]
    fn every_way_of_saving_a_file_gives_the_same_drives() {
        let plain = "# two\ndrive d: file=\"a b.img\" partition=4\ndrive p: file=\"c\" offset=1M\n";
        let utf16: Vec<u8> = format!("\u{FEFF}{plain}")
            .encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect();
        let expected = r#"[('D', [("file", Some("a b.img")), ("partition", Some("4"))]), ('P', [("file", Some("c")), ("offset", Some("1M"))])]"#;
        for variant in [
            plain.as_bytes(),
            format!("\u{FEFF}{}", plain.replace('\n', "\r\n")).as_bytes(),
            &utf16,
            b"DRIVE D:File = \"a b.img\"PARTITION=4drive P: file=\"c\"offset=1M",
        ] {
            assert_eq!(drives(variant), expected);
        }
    }

    #[test]
    fn a_mistake_is_reported_with_its_line() {
        let error = Config::default()
            .add("drive a: file=\"x\"\ndrive b: file=\"y\n")
            .unwrap_err();
        assert_eq!(error.to_string(), "line 2: a quotation mark is not closed");
    }
}
