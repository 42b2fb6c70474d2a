//! The built binary, end to end, against its own simulator.

mod access;
mod actions;
mod busbars;
mod commands;
mod condition;
mod engines;
mod faults;
mod history;
mod limits;
mod links;
mod manuals;
mod models;
mod replies;
mod rig;
mod service;
mod storage;
mod tools;
mod upkeep;
mod users;
mod verify;
