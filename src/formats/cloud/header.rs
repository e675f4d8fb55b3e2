//! The lines of text that PCD and PLY files begin with.

/// Splits a file after the header line that starts with `last`. Header lines come as lists of words.
pub fn split_header<'a>(bytes: &'a [u8], last: &str) -> Option<(Vec<Vec<&'a str>>, &'a [u8])> {
    let mut lines = Vec::new();
    let mut rest = bytes.strip_prefix(b"\xEF\xBB\xBF").unwrap_or(bytes);
    while lines.len() < 10_000 {
        let end = rest.iter().position(|&byte| byte == b'\n')?;
        let words: Vec<&str> = str::from_utf8(&rest[..end]).unwrap_or("#").split_whitespace().collect();
        let is_last = words.first() == Some(&last);
        lines.push(words);
        rest = &rest[end + 1..];
        if is_last {
            return Some((lines, rest));
        }
    }
    None
}
