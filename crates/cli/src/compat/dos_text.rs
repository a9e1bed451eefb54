//! Text as DOS keeps it: each line ends in CR LF, and the file in Ctrl-Z.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Seek};
use std::path::Path;

const END_OF_FILE: u8 = 0x1A;

/// Converts its input a buffer at a time.
struct Converter<R> {
    input: BufReader<R>,
    /// Adds to the output, and tells whether the text has ended. Its last input is empty.
    convert: fn(&[u8], &mut Vec<u8>) -> bool,
    output: io::Cursor<Vec<u8>>,
    has_ended: bool,
}

impl<R: Read> Read for Converter<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.output.fill_buf()?.is_empty() && !self.has_ended {
            let (bytes, mut output) = (self.input.fill_buf()?, Vec::new());
            let (count, is_first) = (bytes.len(), self.output.get_ref().is_empty());
            // An empty file stays empty.
            self.has_ended = (count == 0 && is_first) || (self.convert)(bytes, &mut output);
            self.input.consume(count);
            self.output = io::Cursor::new(output);
        }
        self.output.read(buffer)
    }
}

fn converter<R: Read>(input: R, convert: fn(&[u8], &mut Vec<u8>) -> bool) -> Converter<R> {
    Converter {
        input: BufReader::with_capacity(64 << 10, input),
        convert,
        output: io::Cursor::default(),
        has_ended: false,
    }
}

pub fn to_dos<'a>(input: Box<dyn Read + 'a>) -> Box<dyn Read + 'a> {
    Box::new(converter(input, |bytes, output| {
        for &byte in bytes {
            output.extend((byte == b'\n').then_some(b'\r'));
            output.push(byte);
        }
        output.extend(bytes.is_empty().then_some(END_OF_FILE));
        bytes.is_empty()
    }))
}

pub fn from_dos<'a>(input: Box<dyn Read + 'a>) -> Box<dyn Read + 'a> {
    Box::new(converter(input, |bytes, output| {
        let text = bytes.iter().take_while(|&&byte| byte != END_OF_FILE);
        output.extend(text.filter(|&&byte| byte != b'\r'));
        bytes.is_empty() || bytes.contains(&END_OF_FILE)
    }))
}

/// Converts a file that has just been copied out. It only shrinks, so it can be done in place.
pub fn from_dos_in_place(path: &Path) -> io::Result<()> {
    let (input, mut output) = (File::open(path)?, File::options().write(true).open(path)?);
    let modified = input.metadata()?.modified()?;
    io::copy(&mut from_dos(Box::new(input)), &mut output)?;
    let length = output.stream_position()?;
    output.set_len(length)?;
    output.set_modified(modified)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn through(filter: fn(Box<dyn Read>) -> Box<dyn Read>, bytes: &[u8]) -> Vec<u8> {
        let mut output = Vec::new();
        let input = Box::new(io::Cursor::new(bytes.to_vec()));
        filter(input).read_to_end(&mut output).unwrap();
        output
    }

    #[test]
    fn line_ends_and_the_end_mark_come_and_go() {
        assert_eq!(through(to_dos, b"a\nb"), b"a\r\nb\x1A");
        assert_eq!(through(to_dos, b""), b"");
        assert_eq!(through(from_dos, b"a\r\nb\x1Ajunk"), b"a\nb");
        let returns = [vec![b'\r'; 200_000], b"x".to_vec()].concat();
        assert_eq!(through(from_dos, &returns), b"x");
        let long = b"line\n".repeat(50_000);
        assert_eq!(through(from_dos, &through(to_dos, &long)), long);
    }
}
