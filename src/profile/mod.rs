//! Profiles say what a device's words mean. One decoder serves every model.

mod alarms;
mod amendment;
mod bounds;
mod built_in;
mod checks;
mod command;
mod definition;
mod embedded;
mod engine;
mod file;
#[cfg(test)]
mod format_tests;
mod groups;
mod load;
mod marks;
mod modules;
mod no_data;
mod number;
mod point;
mod points;
mod position;
#[cfg(test)]
mod tests;
mod text;

pub use alarms::Field;
pub use amendment::Amendment;
pub use built_in::{built_in, built_in_models, busbar, find};
pub use command::Write;
pub use definition::Profile;
pub use engine::Engine;
pub use file::{Aspect, DeviceKind, Protocol};
pub use groups::Group;
#[cfg(test)]
pub use load::parse;
pub use number::WordOrder as SpnOrder;
pub use point::{Form, Point};
pub use position::{WORDS_PER_FRAME, parse_range, parse_word};
