//! The one place that turns a user's file into text, however it was saved.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::path::Path;

use anyhow::{Context, Result, anyhow, ensure};
use encoding_rs_io::DecodeReaderBytesBuilder;

use super::Secret;

const MAX_BYTES: u64 = 16_000_000;

/// Reads UTF-8, or UTF-16 in either byte order, as UTF-8 without a byte-order mark.
pub fn decode<R: Read>(source: R) -> io::Result<impl BufRead + use<R>> {
    let mut source = BufReader::new(source);
    // Our files begin with ASCII, so an early zero byte gives away unmarked UTF-16.
    let missing_mark: &[u8] = match source.fill_buf()? {
        [1..=127, 0, ..] => b"\xFF\xFE",
        [0, 1..=127, ..] => b"\xFE\xFF",
        _ => b"",
    };
    let mut decoder = DecodeReaderBytesBuilder::new();
    Ok(BufReader::new(decoder.utf8_passthru(true).strip_bom(true).build(missing_mark.chain(source))))
}

/// Reads a whole file of at most 16 MB, with `\n` line ends.
pub fn read_text(path: &Path) -> Result<String> {
    let read = || {
        let mut saved = Vec::new();
        File::open(path)?.take(MAX_BYTES + 1).read_to_end(&mut saved)?;
        ensure!(saved.len() as u64 <= MAX_BYTES, "it is larger than the limit of 16 MB");
        to_text(&saved)
    };
    read().with_context(|| format!("cannot read {}", path.display()))
}

/// Reads a password or token, without the line end that editors add.
pub fn read_secret(path: &Path) -> Result<Secret> {
    let text = read_text(path)?;
    let secret = text.trim_end_matches('\n');
    ensure!(!secret.is_empty(), "{} is empty", path.display());
    Ok(secret.to_owned().into())
}

fn to_text(saved: &[u8]) -> Result<String> {
    let mut bytes = Vec::new();
    decode(saved)?.read_to_end(&mut bytes)?;
    let text = String::from_utf8(bytes).map_err(|error| {
        let valid = &error.as_bytes()[..error.utf8_error().valid_up_to()];
        let line = valid.split(|&byte| byte == b'\n').count();
        anyhow!("line {line} is neither UTF-8 nor UTF-16; save the file as UTF-8")
    })?;
    // DOS tools end a file with Ctrl-Z.
    Ok(text.trim_end_matches('\x1A').replace("\r\n", "\n").replace('\r', "\n"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn files_saved_on_windows_read_like_clean_ones() {
        let windows = "\u{FEFF}site = \"Ålesund\"\r\n";
        let little: Vec<u8> = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
        let big: Vec<u8> = windows.encode_utf16().flat_map(u16::to_be_bytes).collect();
        for saved in [windows.as_bytes(), &little, &big, &little[2..], &big[2..]] {
            assert_eq!(to_text(saved).unwrap(), "site = \"Ålesund\"\n");
        }
    }

    #[test]
    fn a_legacy_code_page_is_refused_by_line() {
        let error = to_text(b"# ok\nsite = \"\xC5lesund\"").unwrap_err();
        assert!(error.to_string().starts_with("line 2 "), "{error}");
    }

    #[test]
    fn an_endless_file_is_refused() {
        let error = read_text(Path::new("/dev/zero")).unwrap_err();
        assert!(format!("{error:#}").contains("16 MB"), "{error:#}");
    }
}
