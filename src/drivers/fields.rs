//! A line of a table as its fields, whatever separates them. Decimal commas become points.

use std::borrow::Cow;
use std::collections::BTreeMap;

use csv_core::{ReadFieldResult, ReaderBuilder, Terminator};
use itertools::Itertools;

/// It never occurs in UTF-8, so only the end of the line ends the record.
const NO_TERMINATOR: u8 = 0xFF;

#[derive(Default)]
pub struct FieldSplitter {
    /// By separator. A reader takes far longer to build than a line takes to split.
    readers: BTreeMap<char, csv_core::Reader>,
    unquoted: Vec<u8>,
}

impl FieldSplitter {
    pub fn split(&mut self, line: &str) -> Vec<String> {
        let separator = separator_of(line);
        let line = tidied(line, separator);
        let build =
            || ReaderBuilder::new().delimiter(separator as u8).terminator(Terminator::Any(NO_TERMINATOR)).build();
        let reader = self.readers.entry(separator).or_insert_with(build);
        reader.reset();
        self.unquoted.resize(line.len() + 1, 0);
        let mut fields = Vec::new();
        let mut rest = line.as_bytes();
        let mut length = 0;
        loop {
            let (result, read, written) = reader.read_field(rest, &mut self.unquoted[length..]);
            rest = &rest[read..];
            length += written;
            match result {
                ReadFieldResult::InputEmpty => {}
                ReadFieldResult::Field { .. } => {
                    let field = String::from_utf8_lossy(&self.unquoted[..std::mem::take(&mut length)]);
                    fields.push(field.trim().trim_matches('"').trim().replace(',', "."));
                }
                ReadFieldResult::End | ReadFieldResult::OutputFull => break,
            }
        }
        while fields.pop_if(|field| field.is_empty()).is_some() {}
        fields
    }
}

/// A space stands for any run of white space.
fn separator_of(line: &str) -> char {
    let has_decimal_commas = || {
        let is_number =
            |word: &str| word.matches(',').count() < 2 && word.ends_with(|mark: char| mark.is_ascii_digit());
        !line.contains('.') && line.split_whitespace().count() > 3 && line.split_whitespace().all(is_number)
    };
    match [';', '|', '\t', ','].into_iter().find(|mark| line.contains(*mark)) {
        Some('\t') if line.contains(",\t") => ',',
        Some(',') if has_decimal_commas() => ' ',
        Some('\t') if !line.contains(char::is_alphabetic) || line.contains('.') && !line.contains('[') => ' ',
        mark => mark.unwrap_or(' '),
    }
}

/// Without the padding that CSV does not allow for: runs of white space as one separator, and spaces before a quote.
fn tidied(line: &str, separator: char) -> Cow<'_, str> {
    match separator {
        ' ' => line.split_whitespace().join(" ").into(),
        _ if line.contains('"') => {
            let parts = line.split(separator);
            let parts = parts.map(|part| if part.trim_start().starts_with('"') { part.trim_start() } else { part });
            parts.format(separator.encode_utf8(&mut [0])).to_string().into()
        }
        _ => line.into(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn separators_quotes_and_padding_read_alike() {
        let mut splitter = FieldSplitter::default();
        for line in
            ["1,2.5,x y,4", "1; 2,5; x y;4;;", " 1\t2.5  \"x y\" 4\r\n", "\"1\", \"2,5\",  \"x y\" ,4", "1|2.5|x y|\"4"]
        {
            assert_eq!(splitter.split(line), ["1", "2.5", "x y", "4"], "{line}");
        }
        assert_eq!(splitter.split(",,a"), ["", "", "a"]);
        assert!(splitter.split("").is_empty());
    }
}
