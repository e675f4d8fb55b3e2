//! The one place that turns a user's file into text: any byte-order mark, any line ending.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::path::Path;

use encoding_rs_io::{DecodeReaderBytes, DecodeReaderBytesBuilder};

/// For files that are read whole: configs and calibrations. Parsed, they take a hundred times their size.
const MAX_FILE_BYTES: u64 = 4 << 20;
pub const MAX_LINE_BYTES: usize = 64 << 10;

fn decoder<R: Read>(bytes: R) -> DecodeReaderBytes<R, Vec<u8>> {
    DecodeReaderBytesBuilder::new().strip_bom(true).build(bytes)
}

fn open(path: &Path) -> io::Result<DecodeReaderBytes<File, Vec<u8>>> {
    File::open(path).map(decoder)
}

#[cfg(feature = "daemon")]
pub fn is_utf16(bytes: &[u8]) -> bool {
    matches!(bytes, [0xFF, 0xFE, ..] | [0xFE, 0xFF, ..])
}

/// As UTF-8.
#[cfg(feature = "daemon")]
pub fn decoded(bytes: &[u8]) -> Vec<u8> {
    let mut text = Vec::with_capacity(bytes.len() / 2);
    // Reading from memory cannot fail.
    let _ = decoder(bytes).read_to_end(&mut text);
    text
}

/// Bytes that are not Unicode, such as a comment in a legacy code page, become U+FFFD.
pub fn read(path: &Path) -> io::Result<String> {
    let mut bytes = Vec::new();
    if open(path)?.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes)? as u64 > MAX_FILE_BYTES {
        return Err(io::Error::other(
            "it is larger than the limit of 4 MiB for a config or a calibration, so it is likely some other file",
        ));
    }
    Ok(String::from_utf8_lossy(&bytes).replace("\r\n", "\n").replace('\r', "\n"))
}

pub struct Line {
    pub number: u64,
    pub text: String,
    /// False for a last line with no line ending, which may have been cut off.
    pub ended: bool,
}

/// The lines of a file of any length, trimmed, without those that hold only separators.
pub struct Lines {
    reader: BufReader<DecodeReaderBytes<File, Vec<u8>>>,
    number: u64,
    after_return: bool,
}

impl Lines {
    pub fn open(path: &Path) -> io::Result<Self> {
        Ok(Self { reader: BufReader::new(open(path)?), number: 0, after_return: false })
    }

    fn read_line(&mut self) -> io::Result<Option<Line>> {
        let mut bytes = Vec::new();
        let ended = loop {
            let buffer = self.reader.fill_buf()?;
            let skip = usize::from(std::mem::take(&mut self.after_return) && buffer.first() == Some(&b'\n'));
            let length = buffer.len();
            let end = buffer[skip..].iter().position(|byte| b"\r\n".contains(byte));
            bytes.extend(&buffer[skip..end.map_or(length, |end| skip + end)]);
            self.after_return = end.is_some_and(|end| buffer[skip + end] == b'\r');
            self.reader.consume(end.map_or(length, |end| skip + end + 1));
            if bytes.len() > MAX_LINE_BYTES {
                return Err(io::Error::other(format!(
                    "line {} is longer than the limit of 64 KiB. Give a text file with a line for each row",
                    self.number + 1
                )));
            }
            if end.is_some() || length == 0 {
                break end.is_some();
            }
        };
        self.number += 1;
        let text = String::from_utf8_lossy(&bytes).trim().to_owned();
        Ok((ended || !bytes.is_empty()).then_some(Line { number: self.number, text, ended }))
    }
}

impl Iterator for Lines {
    type Item = io::Result<Line>;

    fn next(&mut self) -> Option<Self::Item> {
        let is_blank = |line: &Line| line.text.chars().all(|mark| ",;\t \"\u{1a}".contains(mark));
        std::iter::from_fn(|| self.read_line().transpose()).find(|line| !line.as_ref().is_ok_and(is_blank))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn encodings_and_line_endings_read_alike() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let utf16: Vec<u8> = "\u{feff}a\r\n,,\r\nb".encode_utf16().flat_map(u16::to_le_bytes).collect();
        for bytes in [b"a\n\nb", &b"\xEF\xBB\xBFa \r\rb"[..], &utf16] {
            std::fs::write(&file, bytes).unwrap();
            let lines: Vec<_> =
                Lines::open(file.path()).unwrap().map(Result::unwrap).map(|l| (l.number, l.text, l.ended)).collect();
            assert_eq!(lines, [(1, "a".into(), true), (3, "b".into(), false)]);
        }
    }
}
