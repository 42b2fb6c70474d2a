//! What people do to the plant through `sgd`, and who may.

pub mod access;
pub mod actions;
pub mod commands;
pub mod socket;
