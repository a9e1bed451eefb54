//! Lines of which parts have a colour, on a terminal that wants it.

use std::io::{self, IsTerminal, Write};
use std::ops::Range;

use anstyle::{AnsiColor, Style};

pub const PLAIN: Style = Style::new();
pub const FAINT: Style = Style::new().dimmed();
pub const DIRECTORY: Style = AnsiColor::Blue.on_default().bold();
pub const GOOD: Style = AnsiColor::Green.on_default();
pub const DOUBTFUL: Style = AnsiColor::Yellow.on_default();
pub const BAD: Style = AnsiColor::Red.on_default().bold();

/// This heeds `NO_COLOR`, `CLICOLOR` and `TERM`. A pipe never gets colour.
pub(super) fn has_colour() -> bool {
    let stdout = io::stdout();
    stdout.is_terminal() && anstream::AutoStream::choice(&stdout) != anstream::ColorChoice::Never
}

/// The styles are kept beside the text, so that the text can still be escaped.
#[derive(Default)]
pub struct Line {
    text: String,
    styled: Vec<(Range<usize>, Style)>,
}

impl From<String> for Line {
    fn from(text: String) -> Self {
        Self {
            text,
            styled: Vec::new(),
        }
    }
}

impl Line {
    #[must_use]
    pub fn then(mut self, style: Style, text: &str) -> Self {
        let start = self.text.len();
        self.text += text;
        if style != PLAIN {
            self.styled.push((start..self.text.len(), style));
        }
        self
    }

    pub fn into_text(self) -> String {
        self.text
    }

    pub(super) fn write(&self, out: &mut dyn Write) -> io::Result<()> {
        let mut done = 0;
        for (range, style) in &self.styled {
            let [before, text] =
                [done..range.start, range.clone()].map(|part| super::escape(&self.text[part]));
            write!(out, "{before}{style}{text}{style:#}")?;
            done = range.end;
        }
        writeln!(out, "{}", super::escape(&self.text[done..]))
    }
}
