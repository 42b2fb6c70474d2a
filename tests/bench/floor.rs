//! The floor: a bare loop that makes the requests and decodes nothing.
//! Arguments: the blocks, as `start:count,…`, then a port for each device.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::time::{Duration, Instant};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut arguments = std::env::args().skip(1);
    let mut blocks: Vec<(u16, u8)> = Vec::new();
    for block in arguments.next().ok_or("no blocks")?.split(',') {
        let (start, count) = block.split_once(':').ok_or("a block is start:count")?;
        blocks.push((start.parse()?, count.parse()?));
    }
    let mut devices = arguments
        .map(|port| TcpStream::connect(format!("127.0.0.1:{port}")))
        .collect::<Result<Vec<_>, _>>()?;
    let (mut due, mut reply) = (Instant::now(), [0; 260]);
    loop {
        for &(start, count) in &blocks {
            let [high, low] = start.to_be_bytes();
            // Asking everyone before reading anyone takes the fewest wake-ups.
            for device in &mut devices {
                device.write_all(&[0, 1, 0, 0, 0, 6, 1, 3, high, low, 0, count])?;
            }
            for device in &mut devices {
                device.read_exact(&mut reply[..9 + 2 * usize::from(count)])?;
            }
        }
        due += Duration::from_millis(500);
        std::thread::sleep(due.saturating_duration_since(Instant::now()));
    }
}
