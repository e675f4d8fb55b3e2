//! The lines of text that PCD and PLY files begin with.

const MAX_HEADER_BYTES: usize = 1 << 20;

/// Splits a file after the header line that starts with `last`. Header lines come as lists of words.
pub fn split_header<'a>(bytes: &'a [u8], last: &str) -> Option<(Vec<Vec<&'a str>>, &'a [u8])> {
    let bytes = bytes.strip_prefix(b"\xEF\xBB\xBF").unwrap_or(bytes);
    let header = &bytes[..bytes.len().min(MAX_HEADER_BYTES)];
    // Binary data may begin with either byte, so every line ends as the first does.
    let first_end = header.iter().position(|byte| b"\r\n".contains(byte))?;
    let ending = if header[first_end..].starts_with(b"\r\n") { b'\n' } else { header[first_end] };
    let mut lines = Vec::new();
    let mut length = 0;
    for line in header.split_inclusive(|byte| *byte == ending) {
        length += line.len();
        lines.push(str::from_utf8(line).unwrap_or("#").split_whitespace().collect::<Vec<_>>());
        if lines.last()?.first() == Some(&last) {
            return Some((lines, &bytes[length..]));
        }
    }
    None
}

/// The number of points that a header states.
pub fn count(word: &str) -> Result<usize, String> {
    word.parse().map_err(|_| format!("its header states {word:.40} points, which no file can hold. Correct the header"))
}
