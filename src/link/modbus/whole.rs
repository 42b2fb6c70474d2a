//! Reads one controller's whole map once.

use std::time::Duration;

use super::client::Client;
use super::error::RequestError;
use crate::link::Station;
use crate::model::{Block, Moment, Span, now};
use crate::plan::{FAILURES_TO_OFFLINE, whole_map};
use crate::store::Cause;

const LIFETIME: Duration = Duration::from_secs(3600);

/// Reads the station's first device, and returns the words that it refused.
pub async fn read_whole(station: &Station, client: &mut Client) -> Result<Vec<Span>, RequestError> {
    let device = &station.bus.devices[0].config;
    let profile = &device.profile;
    let mut ready = now();
    let mut read = async |span: Span| {
        let mut failures = 0;
        loop {
            tokio::time::sleep_until(ready.into()).await;
            let result = client.read(device.address, span).await;
            ready = now() + device.request_gap;
            failures += 1;
            match result {
                Err(error)
                    if failures < FAILURES_TO_OFFLINE
                        && !matches!(error.cause(), Cause::Refused | Cause::Connect) => {}
                result => return result,
            }
        }
    };

    let mut queue: Vec<Span> = whole_map(profile).into_iter().rev().collect();
    let mut refused = Vec::new();
    while let Some(span) = queue.pop() {
        match read(span).await {
            Ok(words) => {
                _ = station.ingest(0, Block { start: span.start, words: &words }, Moment::now(), LIFETIME)
            }
            // A device that gives not even its first words is not this model.
            Err(error) if error.cause() != Cause::Refused || span == profile.probe() => return Err(error),
            Err(_) => match profile.atoms.iter().filter(|atom| span.covers(**atom)).collect::<Vec<_>>()[..] {
                [] => {}
                [atom] if *atom == span => refused.push(span),
                [atom] => queue.push(*atom),
                ref atoms => {
                    let (front, back) = atoms.split_at(atoms.len() / 2);
                    queue.extend([back, front].map(|half| half[0].join(*half[half.len() - 1])));
                }
            },
        }
    }
    Ok(Span::merge(refused, 1))
}
