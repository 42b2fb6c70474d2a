//! Text that a device keeps in its registers, such as a serial number or a name.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Characters {
    /// Two bytes of ASCII or UTF-8 in each word, the first in its high byte.
    HighFirst,
    LowFirst,
    Utf16,
}

impl Characters {
    /// The text up to its first NUL, without padding; `None` if it is empty or is no text.
    pub fn read(self, words: &[u16]) -> Option<String> {
        let of_bytes = |split: fn(u16) -> [u8; 2]| {
            // Memory that was never written holds 0xFF.
            let bytes = words.iter().copied().flat_map(split).take_while(|byte| !matches!(byte, 0 | 0xFF));
            String::from_utf8(bytes.collect()).ok()
        };
        let text = match self {
            Self::HighFirst => of_bytes(u16::to_be_bytes)?,
            Self::LowFirst => of_bytes(u16::to_le_bytes)?,
            Self::Utf16 => String::from_utf16(words.split(|word| matches!(word, 0 | 0xFFFF)).next()?).ok()?,
        };
        Some(text.trim()).filter(|text| !text.is_empty() && !text.contains(char::is_control)).map(Into::into)
    }

    /// `length` words that hold `text`, if it fits.
    pub fn words(self, text: &str, length: usize) -> Option<Vec<u16>> {
        let pairs = text.as_bytes().chunks(2).map(|pair| [pair[0], pair.get(1).copied().unwrap_or(0)]);
        let mut words: Vec<u16> = match self {
            Self::HighFirst => pairs.map(u16::from_be_bytes).collect(),
            Self::LowFirst => pairs.map(u16::from_le_bytes).collect(),
            Self::Utf16 => text.encode_utf16().collect(),
        };
        words.extend(std::iter::repeat_n(0, length.checked_sub(words.len())?));
        Some(words)
    }
}
