//! A layout file as TOML: sections of fields, each with its line. What the keys mean is not known
//! here.

use std::ops::Range;

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::mistakes::Mistakes;

/// The top of the file, or one piece.
#[derive(Default)]
pub struct Section {
    pub line: usize,
    pub fields: Vec<Field>,
}

pub struct Field {
    pub line: usize,
    /// In lower case, and with `_` for `-`.
    pub key: String,
    /// The items of an array, or else the one value.
    pub values: Vec<Value>,
    pub sections: Vec<Section>,
}

pub struct Value {
    pub line: usize,
    /// A string's content, and of anything else, what was typed.
    pub text: String,
    pub integer: Option<u64>,
}

/// Gives nothing if the text is no TOML, as the keys of a misread file would only mislead.
pub fn parse(text: &str, mistakes: &mut Mistakes) -> Option<Section> {
    let document = Document {
        text,
        line_ends: text.match_indices('\n').map(|(at, _)| at).collect(),
    };
    let (top, errors) = DeTable::parse_recoverable(text);
    let mut reported = Vec::new();
    for error in &errors {
        let line = document.line(error.span().unwrap_or_default());
        if !reported.contains(&line) {
            reported.push(line);
            let typed = text.lines().nth(line - 1).unwrap_or_default();
            mistakes.add(line, explain(error.message(), typed));
        }
    }
    errors
        .is_empty()
        .then(|| document.section(top.get_ref(), 1))
}

struct Document<'a> {
    text: &'a str,
    line_ends: Vec<usize>,
}

impl Document<'_> {
    fn line(&self, span: Range<usize>) -> usize {
        self.line_ends.partition_point(|&end| end < span.start) + 1
    }

    fn section(&self, table: &DeTable<'_>, line: usize) -> Section {
        let mut entries: Vec<_> = table.iter().collect();
        entries.sort_by_key(|(key, _)| key.span().start);
        let fields = entries.into_iter().map(|(key, value)| {
            let mut field = Field {
                line: self.line(key.span()),
                key: key.get_ref().trim().to_lowercase().replace('-', "_"),
                values: Vec::new(),
                sections: Vec::new(),
            };
            self.add(value, &mut field);
            field
        });
        Section {
            line,
            fields: fields.collect(),
        }
    }

    fn add(&self, value: &Spanned<DeValue<'_>>, field: &mut Field) {
        let line = self.line(value.span());
        let text = match value.get_ref() {
            DeValue::Array(items) => return items.iter().for_each(|item| self.add(item, field)),
            DeValue::Table(table) => return field.sections.push(self.section(table, line)),
            DeValue::String(text) => text,
            _ => &self.text[value.span()],
        };
        let integer = (value.get_ref().as_integer())
            .and_then(|integer| u64::from_str_radix(integer.as_str(), integer.radix()).ok());
        field.values.push(Value {
            line,
            text: text.to_owned(),
            integer,
        });
    }
}

/// The parser's words, unless the line shows one of the usual slips.
fn explain(message: &str, line: &str) -> String {
    let code = line.split('#').next().unwrap_or_default().trim();
    let (key, value) = code.split_once('=').unwrap_or((code, ""));
    let (key, value) = (key.trim(), value.trim());
    let is_bare = !value.is_empty() && !value.contains(['"', '\'', '[', '{']);
    if message.contains("duplicate") && key.starts_with('[') {
        "each piece starts with double brackets, as in [[partition]]".to_owned()
    } else if message.contains("duplicate") {
        format!("'{key}' is given twice")
    } else if code.contains(['“', '”', '‘', '’']) {
        "curly quotes must be straight ones".to_owned()
    } else if let Some(space) = code.chars().find(|c| c.is_whitespace() && !c.is_ascii()) {
        format!("U+{:04X} must be an ordinary space", u32::from(space))
    } else if code.contains('\\') {
        "a backslash between double quotes is an escape; write / in paths".to_owned()
    } else if is_bare && value.starts_with('0') && value.chars().all(|c| c.is_ascii_hexdigit()) {
        format!("a hex number needs its prefix: {key} = 0x{value}")
    } else if is_bare {
        format!("the value needs quotes: {key} = \"{value}\"")
    } else if code.ends_with('{') && !code.contains('=') {
        "a layout is TOML, and a piece starts with [[partition]] or [[raw]]".to_owned()
    } else {
        format!("not valid TOML: {}", message.replace('\n', "; "))
    }
}
