//! A SocketCAN socket. A busy bus is read in batches, as to wake for each frame costs more than to read it.

use std::io;
use std::os::fd::OwnedFd;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use socketcan::{CanFrame, CanSocket, EmbeddedFrame, ExtendedId, Id, Socket};
use tokio::io::Interest;
use tokio::net::UnixDatagram;
use tokio::time::sleep;

use super::frame::DataFrame;

/// How long frames may gather after a batch.
pub const GATHERING: Duration = Duration::from_millis(10);

/// Room for over a second of a full bus, as the kernel books a frame. It grants `net.core.rmem_max` at most.
const BUFFER_BYTES: usize = 1 << 20;

pub struct CanPort {
    socket: CanSocket,
    /// Whether a frame has come since the last pause.
    is_busy: AtomicBool,
}

impl CanPort {
    /// The error is a sentence for the user.
    pub fn open(interface: &str) -> Result<Self, String> {
        CanSocket::open(interface).and_then(Self::on).map_err(|error| {
            format!("cannot open the CAN interface {interface}: {error}; check its name with `ip link`, and that the adapter is plugged in")
        })
    }

    pub(super) fn on(socket: CanSocket) -> io::Result<Self> {
        socket.set_nonblocking(true)?;
        socket.as_raw_socket().set_recv_buffer_size(BUFFER_BYTES)?;
        Ok(Self { socket, is_busy: false.into() })
    }

    /// The next data frame with a 29-bit identifier. Safe to cancel.
    pub async fn receive(&self) -> io::Result<DataFrame> {
        loop {
            // Other buses share this thread.
            tokio::task::coop::consume_budget().await;
            let frame = match self.socket.read_frame() {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
                    self.await_frames().await?;
                    continue;
                }
                read => read?,
            };
            self.is_busy.store(true, Ordering::Relaxed);
            if let CanFrame::Data(frame) = frame
                && let Id::Extended(id) = frame.id()
                && let Some(frame) = DataFrame::new(id.as_raw(), frame.data())
            {
                return Ok(frame);
            }
        }
    }

    /// The socket is known to the runtime only while the bus is idle, or each frame would wake the thread.
    async fn await_frames(&self) -> io::Result<()> {
        if self.is_busy.swap(false, Ordering::Relaxed) {
            sleep(GATHERING).await;
            return Ok(());
        }
        // Any type of socket can wait for a descriptor, and `AsyncFd` would take `unsafe`.
        let copy = UnixDatagram::from_std(OwnedFd::from(self.socket.as_raw_socket().try_clone()?).into())?;
        copy.ready(Interest::READABLE | Interest::ERROR).await.map(drop)
    }

    pub async fn send(&self, frame: DataFrame) -> io::Result<()> {
        let frame = ExtendedId::new(frame.id).and_then(|id| CanFrame::new(id, &frame.data[..frame.len]));
        let frame = frame.ok_or(io::ErrorKind::InvalidInput)?;
        loop {
            match self.socket.write_frame(&frame) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => sleep(GATHERING).await,
                sent => return sent,
            }
        }
    }
}
