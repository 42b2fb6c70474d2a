//! A device's own words at their own addresses, and the exceptions that it or a gateway would give.

use tokio_modbus::ExceptionCode;

use crate::device::Quality;
use crate::model::Span;
use crate::model::catalogue::Kind;
use crate::plant::View;

pub fn words(view: &View, span: Span) -> Result<&[u16], ExceptionCode> {
    let profile = view.profile();
    if !profile.words.iter().any(|range| range.table() == span.table()) {
        return Err(ExceptionCode::IllegalFunction);
    }
    if profile.range_around(span).is_none() {
        return Err(ExceptionCode::IllegalDataAddress);
    }
    match view.words(span) {
        Some(words) if !view.stalled && !is_disbelieved(view, span) => Ok(words),
        None if view.online && view.refuses(span) => Err(ExceptionCode::IllegalDataAddress),
        _ => Err(ExceptionCode::GatewayTargetDevice),
    }
}

/// Whether the words hold a number that is not believed. Alarm words are served whatever comes with them, or one
/// broken sensor could hide a trip from a PLC that reads in blocks.
fn is_disbelieved(view: &View, span: Span) -> bool {
    let profile = view.profile();
    let is_asked = |other: Span| other.overlap(span).is_some();
    let mut alarm_words = profile.fields.iter().map(|field| field.span).chain(profile.summary);
    !alarm_words.any(is_asked)
        && view.points().any(|(index, point)| {
            is_asked(point.span)
                && matches!(point.measurement.kind, Kind::Gauge | Kind::Counter)
                && matches!(view.quality(index), Some(Quality::Implausible | Quality::Withheld))
        })
}
