//! The reply to one request.

use tokio_modbus::ExceptionCode;

use super::{common_map, mirror};
use crate::model::{Moment, Span};
use crate::plant::Plant;
use crate::source::modbus::frame::{EXCEPTION, data_of, span_asked, table_read_by};

/// A read is its function and two words.
const READ_LEN: usize = 5;

/// The most that a reply may carry: 125 words, or 2000 bits.
const MOST_BYTES: usize = 250;

pub fn serves(plant: &Plant, unit: u8) -> bool {
    plant.devices().any(|device| device.config.units.ids().any(|id| id == unit))
}

/// The PDU that answers `request`. It is never empty.
pub fn answer(plant: &Plant, unit: u8, request: &[u8], at: Moment) -> Vec<u8> {
    let function = request.first().copied().unwrap_or_default();
    match read(plant, unit, request, at) {
        Ok(data) => [function, data.len() as u8].into_iter().chain(data).collect(),
        Err(code) => vec![function | EXCEPTION, code.into()],
    }
}

fn read(plant: &Plant, unit: u8, request: &[u8], at: Moment) -> Result<Vec<u8>, ExceptionCode> {
    request.first().copied().and_then(table_read_by).ok_or(ExceptionCode::IllegalFunction)?;
    let device = plant.devices().find(|device| device.config.units.ids().any(|id| id == unit));
    let device = device.ok_or(ExceptionCode::GatewayPathUnavailable)?;
    let is_sound = |span: &Span| request.len() == READ_LEN && (1..=MOST_BYTES).contains(&span.bytes());
    let span = span_asked(request).filter(is_sound).ok_or(ExceptionCode::IllegalDataValue)?;
    let view = device.view(at);
    Ok(if device.config.units.mirror_as == Some(unit) {
        data_of(span.table(), mirror::words(&view, span)?)
    } else {
        data_of(span.table(), &common_map::words(&view, span)?)
    })
}
