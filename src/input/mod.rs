//! Text as people write and save it: files, TOML, durations, sizes and misspelled names.

mod file;
mod mismatch;
mod quantity;
mod secret;
mod spelling;
mod toml;

pub use self::file::{decode, read_secret, read_text};
pub use self::mismatch::reword;
pub use self::quantity::{Interval, LITRES_A_GALLON, PacketSize, Power, Size, Volume, brief, spoken};
pub use self::secret::Secret;
pub use self::spelling::{is_near, printable, unknown};
pub use self::toml::{parse_and_recase, parse_toml};
