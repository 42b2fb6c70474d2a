//! What can be worked out from readings and events. Pure: time is an argument.

pub mod readiness;
pub mod refuelling;
pub mod report;
pub mod summary;
